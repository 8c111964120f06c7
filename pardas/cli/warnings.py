"""Warnings as the command prints them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pardas.errors import FilterWarning, OneRanksWarning


@contextmanager
def plain_warnings(visible: bool) -> Iterator[None]:
    """Show each warning once, as one line."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (visible or isinstance(message, OneRanksWarning)) and str(message) not in seen:
            seen.add(str(message))
            print(f"pardas: warning: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", FilterWarning)
        warnings.showwarning = show
        yield
