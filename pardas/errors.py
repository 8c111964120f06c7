"""The errors and the warning that pardas raises, alike on every rank."""

import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path


class InputError(ValueError):
    """The input is wrong. The message names the place and the cause."""


class RunError(RuntimeError):
    """Work on valid input failed: a model, a solve or a write."""


class FilterWarning(UserWarning):
    """The result is finite and defined, but should not be trusted blindly."""


class OneRanksWarning(FilterWarning):
    """Of what the other ranks cannot know, so it is shown whichever rank gives it."""


_given: ContextVar[set[str] | None] = ContextVar("warnings given", default=None)


def warn(message: str) -> None:
    given = _given.get()
    if given is not None:
        if message in given:
            return
        given.add(message)
    warnings.warn(message, FilterWarning, stacklevel=2)


def warn_here(message: str) -> None:
    warnings.warn(message, OneRanksWarning, stacklevel=2)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For one analysis, whose parts may each meet the same trouble."""
    outer = _given.get()
    token = _given.set(set() if outer is None else outer)
    try:
        yield
    finally:
        _given.reset(token)


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Start the message of any InputError with what it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def user_frames(error: BaseException) -> list[traceback.FrameSummary]:
    package = Path(__file__).parent
    frames = traceback.extract_tb(error.__traceback__)
    return [frame for frame in frames if package not in Path(frame.filename).parents]


def cause_in_users_code(error: BaseException) -> str:
    frames = user_frames(error)
    if not frames:
        return str(error) if isinstance(error, RunError) else describe(error)
    # The last line in the model's own file says more than one deep inside a library.
    own = [frame for frame in frames if frame.filename == frames[0].filename][-1]
    return f"{describe(error)} ({Path(own.filename).name}, line {own.lineno})"
