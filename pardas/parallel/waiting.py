"""Waiting without holding a core, which MPI's own waits do."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# A nap is a small share of the time since anything happened, so that short waits stay short.
_SHARE, _LEAST_SECONDS, _MOST_SECONDS = 0.02, 1e-4, 5e-3
_chores: list[Callable[[], bool]] = []


def wait_until(is_done: Callable[[], bool], timeout: float | None = None) -> bool:
    """False if `timeout` seconds passed first."""
    started = stirred = time.monotonic()
    while not is_done():
        now = time.monotonic()
        if timeout is not None and now - started > timeout:
            return False
        if _chores and _chores[-1]():
            stirred = now
        time.sleep(min(max(_SHARE * (now - stirred), _LEAST_SECONDS), _MOST_SECONDS))
    return True


@contextmanager
def while_waiting(chore: Callable[[], bool]) -> Iterator[None]:
    """Have every wait call `chore`, which returns whether it found anything to do."""
    _chores.append(chore)
    try:
        yield
    finally:
        _chores.pop()
