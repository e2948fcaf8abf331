"""Vectors of replicates for Numba kernels.

``get(array, (i, j))`` is ``array[i, j, :]`` as one value that lives in the processor's vector
registers, and ``put(array, (i, j), value)`` stores one. They take ``+ - * /``, `abs` and `max`,
with each other and with scalars. A kernel thus reads as the formula for a single replicate.
Arrays are C-contiguous, and their last axis has length LANES.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, codegen, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from fdaxr._core.arrays import Array

LANES = 64
# Part of a vector, such that six sums and their operands fit in the registers.
PART = LANES if "+avx512f" in (numba.config.CPU_FEATURES or codegen.get_host_cpu_features()) else 16

Lanes = Any  # a vector; it exists only in compiled code


def get(array: Array, index: tuple[int, ...]) -> Lanes:
    """The vector at an index."""


def get_part(array: Array, index: tuple[int, ...]) -> Lanes:
    """PART values, from an index that includes the last axis."""


def put(array: Array, index: tuple[int, ...], value: Lanes) -> None:
    """Store a vector, a part, or a scalar in every lane."""


def if_positive(test: Lanes, value: Lanes) -> Lanes:
    """`value` in the lanes where `test` is above 0, and 0 in the others."""


def positive_lanes(test: Lanes) -> Lanes:
    """A uint64 with a bit set for each lane that is above 0."""


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: types.Float, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")

    @property
    def llvm(self) -> ir.VectorType:
        element = ir.FloatType() if self.dtype == types.float32 else ir.DoubleType()
        return ir.VectorType(element, self.width)


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


class _Call:
    """One call of a function on vectors, while its machine code is being built."""

    def __init__(
        self,
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> None:
        self.context, self.builder, self.values = context, builder, values
        self.kinds, self.result = signature.args, signature.return_type

    def argument(self, position: int, target: _Vector) -> ir.Value:
        """An argument as a vector of some type."""
        builder, value, kind = self.builder, self.values[position], self.kinds[position]
        if not isinstance(kind, _Vector):
            scalar = self.context.cast(builder, value, kind, target.dtype)
            first = builder.insert_element(target.llvm(None), scalar, ir.IntType(32)(0))
            everywhere = ir.VectorType(ir.IntType(32), target.width)(None)
            return builder.shuffle_vector(first, first, everywhere)
        if kind == target:
            return value
        convert = builder.fpext if target.dtype == types.float64 else builder.fptrunc
        return convert(value, target.llvm)

    def address(self, vector: _Vector) -> ir.Value:
        """Where the first two arguments, an array and an index, point."""
        context, builder, array_kind = self.context, self.builder, self.kinds[0]
        given = zip(cgutils.unpack_tuple(builder, self.values[1]), self.kinds[1], strict=True)
        index = [context.cast(builder, i, kind, types.intp) for i, kind in given]
        index += [context.get_constant(types.intp, 0)] * (array_kind.ndim - len(index))
        array = context.make_array(array_kind)(context, builder, self.values[0])
        # A constant last length spares the short inner loops their arithmetic on addresses.
        shape = [*cgutils.unpack_tuple(builder, array.shape)[:-1], cgutils.intp_t(LANES)]
        pointer = cgutils.get_item_pointer2(context, builder, array.data, shape, None, "C", index)
        return builder.bitcast(pointer, vector.llvm.as_pointer())


def _lower(function: object, build: Callable[[_Call], ir.Value], *kinds: object) -> None:
    lower_builtin(function, *kinds)(lambda *parts: build(_Call(*parts)))


def _load(call: _Call) -> ir.Value:
    return call.builder.load(call.address(call.result), typ=call.result.llvm, align=4)


def _store(call: _Call) -> ir.Value:
    array_kind, _, value_kind = call.kinds
    vector = _Vector(array_kind.dtype, getattr(value_kind, "width", LANES))
    call.builder.store(call.argument(2, vector), call.address(vector), align=4)
    return call.context.get_dummy_value()


type_callable(get)(lambda _: lambda array, index: _Vector(array.dtype, LANES))
type_callable(get_part)(lambda _: lambda array, index: _Vector(array.dtype, PART))
type_callable(put)(lambda _: lambda array, index, value: types.none)
_lower(get, _load, types.Array, types.BaseTuple)
_lower(get_part, _load, types.Array, types.BaseTuple)
_lower(put, _store, types.Array, types.BaseTuple, types.Any)


def _widest(a: types.Type, b: types.Type) -> _Vector | None:
    """The type of a result: that of the more precise vector. Scalars follow it."""
    vectors = [kind for kind in (a, b) if isinstance(kind, _Vector)]
    return max(vectors, key=lambda kind: kind.dtype.bitwidth, default=None)


def _define(function: object, build: Callable[..., ir.Value]) -> None:
    def on_vectors(call: _Call) -> ir.Value:
        return build(call.builder, call.argument(0, call.result), call.argument(1, call.result))

    type_callable(function)(lambda _: _widest)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        _lower(function, on_vectors, *kinds)


def _larger(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _is_positive(builder: ir.IRBuilder, test: ir.Value) -> ir.Value:
    return builder.fcmp_ordered(">", test, test.type(None))


def _magnitude(call: _Call) -> ir.Value:
    return _larger(call.builder, call.values[0], call.builder.fneg(call.values[0]))


def _bits(call: _Call) -> ir.Value:
    return call.builder.bitcast(_is_positive(call.builder, call.values[0]), ir.IntType(LANES))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(
            _function,
            lambda builder, a, b, name=_instruction: getattr(builder, name)(
                a, b, flags=["contract"]
            ),
        )
_define(max, _larger)
_define(
    if_positive, lambda builder, a, b: builder.select(_is_positive(builder, a), b, b.type(None))
)
type_callable(abs)(lambda _: lambda a: _widest(a, a))
_lower(abs, _magnitude, _Vector)
type_callable(positive_lanes)(lambda _: lambda test: types.uint64)
_lower(positive_lanes, _bits, _Vector)
