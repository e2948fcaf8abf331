"""How inner loops are compiled, and how their machine code is kept between runs.

Numba's own cache notices a change only in a kernel's file, and pip leaves it in place on an
upgrade. Here the name of each file of machine code holds a hash of all kernels' source, and the
file holds a checksum. What cannot be read or written is compiled again.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from fdaxr._errors import InputError
from fdaxr._version import __version__

Function = TypeVar("Function", bound=Callable[..., object])
Scalar = Any  # a number whose type Numba infers at each call

# Numba compiles a function anew for each literal that it is called with, unless cast so.
integer: Callable[[Scalar], int] = np.int64  # type: ignore[assignment]

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    # Otherwise Numba counts references, with atomic instructions, to each array that a helper gets.
    "_nrt": False,
}


@cache
def _source_hash() -> str:
    state = hashlib.sha256(f"{__version__} {numba.__version__} {np.__version__}".encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        state.update(path.read_bytes())
    return state.hexdigest()[:12]


@cache
def _announce() -> None:
    if sys.stderr and sys.stderr.isatty():
        print("Compiling the inner loops that this test uses; this happens once.", file=sys.stderr)


class _CheckedFiles:
    """A file for each signature of a kernel. With no index, processes cannot mix them up."""

    def __init__(self, folder: str, name: str) -> None:
        self._folder, self._name = Path(folder), f"{name}.{sys.implementation.cache_tag}"

    def _path(self, key: object) -> Path:
        signature = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{_source_hash()}.{signature}.nbc"

    def load(self, key: object) -> object:
        content = self._path(key).read_bytes()
        checksum, code = content[:32], content[32:]
        return pickle.loads(code) if hashlib.sha256(code).digest() == checksum else None

    def save(self, key: object, data: object) -> None:
        code, scratch = dumps(data), self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            scratch.write_bytes(hashlib.sha256(code).digest() + code)
            os.replace(scratch, self._path(key))
        finally:
            scratch.unlink(missing_ok=True)
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            if _source_hash() not in path.name:
                path.unlink()


class _KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, function.__name__)

    def load_overload(self, signature: object, context: object) -> object:
        with suppress(Exception):
            # Numba would first import its whole compiler. Machine code needs only the runtime.
            rtsys.initialize(context)
            if (compiled := self._load_overload(signature, context)) is not None:
                return compiled
        _announce()
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def _refuse(*_: object) -> None:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but fdaxr's inner loops run only when compiled. Unset it."
    )


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the machine code for later runs.

    It works in arrays that its caller made, and can neither make nor return any.
    """
    return _compiled(function, _OPTIONS)


def allocating_kernel(function: Function) -> Function:
    """A `kernel` that may make arrays."""
    return _compiled(function, _OPTIONS | {"_nrt": True})


def _compiled(function: Function, options: Mapping[str, object]) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # Numba found no folder that it may write to.
        compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a helper into its callers, so that values stay in registers."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def pasted(function: Function) -> Function:
    """Paste a helper on arrays into its callers, so that it is not compiled on its own too."""
    return cast(Function, numba.njit(inline="always")(function))
