"""Numba's settings, in one place, and a cache that can neither break a run nor change it."""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast
from uuid import uuid4

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])


def loop(function: Function) -> Function:
    """Compile a serial loop that releases the GIL; Dask supplies the parallelism."""
    return _compile(function)


def bare_loop(function: Function) -> Function:
    """A loop that makes no arrays, and so can skip reference counts: a third of a hot loop."""
    return _compile(function, _nrt=False)


def inline(function: Function) -> Function:
    """Compile a helper into the loops that call it."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def _compile(function: Function, **options: bool) -> Function:
    compiled: Any = numba.njit(function, nogil=True, error_model="numpy", **options)
    with suppress(RuntimeError):  # Nowhere is writable, so each process compiles for itself.
        compiled._cache = _Cache(function, compiled)
    return cast(Function, compiled)


class _Cache(FunctionCache):  # type: ignore[misc]
    """One checksummed file for each compilation, named after all that went into it.

    Numba's own cache misses a change to a helper or a constant in another file. It also writes
    its index before its data, so a full disk or a second process can pair it with other code.
    """

    def __init__(self, function: Callable[..., Any], compiled: Any) -> None:
        super().__init__(function)
        self._compiled, self._stem = compiled, f"{function.__module__}.{function.__name__}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(Exception):
            saved = self._file(sig, target_context.codegen()).read_bytes()
            if sha256(saved[32:]).digest() == saved[:32]:
                return self._impl.rebuild(target_context, pickle.loads(saved[32:]))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        file = self._file(sig, data.codegen)
        partial = file.with_suffix(f".{uuid4().hex[:8]}")
        with suppress(OSError):
            if self._impl.check_cachable(data):
                code = dumps(self._impl.reduce(data))
                file.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(sha256(code).digest() + code)
                partial.replace(file)
            family, version, _ = file.name.split("-")
            for other in file.parent.glob(f"{family}-*"):
                if other.name.split("-")[1] != version:
                    other.unlink()
        with suppress(OSError):
            partial.unlink()

    def _file(self, sig: Any, codegen: Any) -> Path:
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        family = f"{self._stem}.py{sys.version_info.minor}"
        version = _digest(tools, *_ingredients(self._compiled, set()))
        target = _digest(codegen.magic_tuple(), *_layout(sig))
        return Path(self.cache_path, f"{family}-{version}-{target}.nbc")


def _digest(*parts: Any) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:16]


def _layout(kinds: Any) -> Iterator[Any]:
    """Numba's names for types leave out the fields of a named tuple."""
    for kind in kinds:
        yield str(kind), getattr(kind, "fields", None), *_layout(getattr(kind, "types", ()))


def _ingredients(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Iterator[Any]:
    """The code of a function, and the helpers and constants that it reaches, as they are loaded:
    a source file may have changed since. `names` are those that may be looked up in a module."""
    yield getattr(value, "targetoptions", None)
    value = getattr(value, "py_func", getattr(value, "_defn", value))  # A loop or an intrinsic.
    if isinstance(value, FunctionType) and _is_ours(value.__module__):
        yield value.__qualname__
        if value not in seen:
            seen.add(value)
            codes = list(_with_nested(value.__code__))
            names = tuple(name for code in codes for name in code.co_names)
            yield [(code.co_code, code.co_names, code.co_varnames) for code in codes]
            used = [constant for code in codes for constant in code.co_consts]
            used += [value.__defaults__, *(cell.cell_contents for cell in value.__closure__ or ())]
            used += [value.__globals__.get(name) for name in names]
            yield from _ingredients(tuple(used), seen, names)
    elif isinstance(value, ModuleType) and _is_ours(value.__name__):
        members = (vars(value).get(name) for name in names)
        if (value, names) not in seen:
            seen.add((value, names))
            yield from _ingredients(tuple(members), seen, names)
    elif isinstance(value, tuple):
        yield [list(_ingredients(item, seen, names)) for item in value]
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, int | float | str | bytes | np.generic | np.dtype | numba.types.Type):
        yield value
    else:
        yield getattr(value, "__name__", None), getattr(value, "_fields", None)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == __package__


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)
