"""Vectors of replicates for Numba kernels.

``get(array, (i, j))`` is ``array[i, j, :]`` as one value that lives in the processor's vector
registers, and ``put(array, (i, j), value)`` stores one. They take ``+ - * /``, `abs` and `max`,
with each other and with scalars. A kernel thus reads as the formula for a single replicate.
Arrays are C-contiguous, and their last axis has length LANES.
"""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, codegen, types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 64
# Part of a vector, such that six sums and their operands fit in the registers.
PART = LANES if "+avx512f" in (numba.config.CPU_FEATURES or codegen.get_host_cpu_features()) else 16


def get(array: Any, index: Any) -> Any:
    """The vector at an index."""


def get_part(array: Any, index: Any) -> Any:
    """PART values, from an index that includes the last axis."""


def put(array: Any, index: Any, value: Any) -> None:
    """Store a vector, a part, or a scalar in every lane."""


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(
            ir.FloatType() if self.dtype == types.float32 else ir.DoubleType(), self.width
        )


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


def _convert(context: Any, builder: Any, value: Any, kind: Any, target: _Vector) -> Any:
    if not isinstance(kind, _Vector):
        scalar = context.cast(builder, value, kind, target.dtype)
        first = builder.insert_element(target.llvm(None), scalar, ir.IntType(32)(0))
        return builder.shuffle_vector(
            first, first, ir.VectorType(ir.IntType(32), target.width)(None)
        )
    if kind == target:
        return value
    return (builder.fpext if target.dtype == types.float64 else builder.fptrunc)(value, target.llvm)


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: _Vector) -> Any:
    kind, kinds = signature.args[:2]
    given = zip(cgutils.unpack_tuple(builder, args[1]), kinds, strict=True)
    index = [context.cast(builder, i, own, types.intp) for i, own in given]
    index += [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    array = context.make_array(kind)(context, builder, args[0])
    # A constant last length spares the short inner loops their arithmetic on addresses.
    shape = [*cgutils.unpack_tuple(builder, array.shape)[:-1], cgutils.intp_t(LANES)]
    pointer = cgutils.get_item_pointer2(context, builder, array.data, shape, None, "C", index)
    return builder.bitcast(pointer, vector.llvm.as_pointer())


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector = signature.return_type
    return builder.load(
        _address(context, builder, signature, args, vector), typ=vector.llvm, align=4
    )


def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array, _, kind = signature.args
    vector = _Vector(array.dtype, getattr(kind, "width", LANES))
    value = _convert(context, builder, args[2], kind, vector)
    builder.store(value, _address(context, builder, signature, args, vector), align=4)
    return context.get_dummy_value()


type_callable(get)(lambda _: lambda array, index: _Vector(array.dtype, LANES))
type_callable(get_part)(lambda _: lambda array, index: _Vector(array.dtype, PART))
type_callable(put)(lambda _: lambda array, index, value: types.none)
lower_builtin(get, types.Array, types.BaseTuple)(_load)
lower_builtin(get_part, types.Array, types.BaseTuple)(_load)
lower_builtin(put, types.Array, types.BaseTuple, types.Any)(_store)


def _widest(a: Any, b: Any) -> Any:
    """The type of a result: that of the more precise vector. Scalars follow it."""
    vectors = [kind for kind in (a, b) if isinstance(kind, _Vector)]
    return max(vectors, key=lambda kind: kind.dtype.bitwidth, default=None)


def _define(function: Any, build: Any) -> None:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = zip(args, signature.args, strict=True)
        return build(
            builder, *(_convert(context, builder, *own, signature.return_type) for own in given)
        )

    type_callable(function)(lambda _: _widest)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *kinds)(lower)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(
            _function,
            lambda builder, a, b, name=_instruction: getattr(builder, name)(
                a, b, flags=["contract"]
            ),
        )
_define(max, _larger)
type_callable(abs)(lambda _: lambda a: _widest(a, a))
lower_builtin(abs, _Vector)(
    lambda _, builder, __, args: _larger(builder, args[0], builder.fneg(args[0]))
)
