"""Loops that Numba compiles. Importing this loads Numba, so its users are imported at first use."""

import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pickle import UnpicklingError
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

Loop = TypeVar("Loop", bound=Callable[..., object])


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A cache that cannot be read or written costs a compilation, and not the run."""

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        """Numba sees a change in a loop's own file, but not in those of the loops that it calls."""
        called = (getattr(value, "py_func", None) for value in self._py_func.__globals__.values())
        sources = sorted({inspect.getfile(loop) for loop in called if loop})
        stamps = [(found.st_mtime, found.st_size) for found in map(os.stat, sources)]
        return *super()._index_key(signature, codegen), *stamps

    @contextmanager
    def _guard_against_spurious_io_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, UnpicklingError):
            # Numba writes the index first, so it may now point at an older version's code.
            with suppress(OSError):
                os.unlink(self._cache_file._index_path)


def compiled(loop: Loop, **options: Any) -> Loop:
    dispatcher = numba.njit(error_model="numpy", **options)(loop)
    with suppress(RuntimeError, OSError):  # nowhere to write the cache
        dispatcher._cache = _OptionalCache(loop)  # as `cache=True` does with Numba's own class
    return dispatcher


def compiled_in_any_order(loop: Loop) -> Loop:
    """For loops whose sums may be reordered, so that they are vectorised."""
    return compiled(loop, fastmath={"reassoc", "contract"})


def inner_loop(loop: Loop) -> Loop:
    """For one that only compiled code calls. Without a way in from Python, it compiles sooner."""
    options = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(loop)
