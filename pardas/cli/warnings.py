"""Warnings as the command prints them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pardas.errors import FilterWarning, OneRanksWarning
from pardas.parallel.launch import Hosts


@contextmanager
def plain_warnings(visible: bool) -> Iterator[None]:
    """Show each warning once, as one line."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        is_own = isinstance(message, OneRanksWarning)
        if (visible or is_own) and str(message) not in seen:
            seen.add(str(message))
            line = f"pardas: warning: {message}"
            print(Hosts.named(line) if is_own else line, file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", FilterWarning)
        warnings.showwarning = show
        yield
