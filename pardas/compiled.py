"""Loops that Numba compiles. Importing this loads Numba, so its users are imported at first use."""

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
