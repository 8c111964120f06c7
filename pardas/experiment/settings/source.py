"""An experiment as it was written, and where each key came from."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pardas.errors import InputError
from pardas.io.members import find_files


@dataclass
class Source:
    name: str
    label: str
    folder: Path
    text: str
    values: dict[str, Any]
    overridden: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    overriding: str = "--set"  # what the user calls an override
    within: dict[str, str] = field(default_factory=dict)  # see `seen_as`
    # Python objects, under the references that stand for them in `values`.
    objects: dict[str, Any] = field(default_factory=dict)
    # The files to which tables in memory were saved, under their references.
    saved: dict[str, Path] = field(default_factory=dict)

    def place(self, key: str) -> str:
        """Where a dotted key was given, for a message."""
        overridden, key = self.is_overridden(key), self._full(key)
        if overridden:
            return f"{self.label}, {self.overriding} {key}"
        table, repeats = "", Counter[str]()
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := re.match(r"\s*\[\s*([\w.-]+)\s*\]", line):
                table = header[1]
            elif header := re.match(r"\s*\[\[\s*([\w.-]+)\s*\]\]", line):
                table = f"{header[1]}.{repeats[header[1]]}"
                repeats[header[1]] += 1
            assignment = re.match(r"""\s*["']?([\w.-]+)["']?\s*=""", line)
            if key == (f"{table}.{assignment[1]}".lstrip(".") if assignment else table):
                return f"{self.label}, line {number}, {key}"
        return f"{self.label}, {key}"

    def is_overridden(self, key: str) -> bool:
        full = f"{self._full(key)}."
        return any(full.startswith(f"{override}.") for override in self.overridden)

    def _full(self, key: str) -> str:
        table, dot, rest = key.partition(".")
        return self.within.get(table, table) + dot + rest

    def seen_as(self, table: str, key: str, values: Any) -> "Source":
        """A view in which `table` stands for the one at `key`, as "model" may for "twin.model"."""
        return replace(self, values={**self.values, table: values}, within={table: key})

    def each_of(self, table: str) -> list["Source"]:
        """A view for each of the tables of one name: [[observations]]."""
        if not (isinstance(given := self.values.get(table), list) and given):
            return [self]
        return [self.seen_as(table, f"{table}.{at}", one) for at, one in enumerate(given)]

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.place(key)}: {cause}")

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Add the place to errors from code that knows nothing of the file."""
        try:
            yield
        except InputError as error:
            first_word = str(error).removeprefix("unknown ").partition(" ")[0]
            table = self.values.get(key)
            if isinstance(table, dict) and first_word in table:
                key = f"{key}.{first_word}"
            raise self.error(key, str(error)) from None

    def path(self, key: str, name: str) -> Path:
        """A file named by a key: beside the experiment, or where the shell was for --set."""
        if name in self.saved:
            return self.saved[name]
        path = Path(os.path.expanduser(name))
        only_beside = os.path.exists(self.folder / path) and not os.path.exists(path)
        in_shell = self.is_overridden(key) and not only_beside
        return (path if in_shell else self.folder / path).absolute()

    def pattern(self, key: str, name: str) -> str:
        """For `find_files`. Only the given name has wildcards, and not the folders above it."""
        if os.path.isfile(literal := self.path(key, name)):
            return glob.escape(str(literal))
        folders = [Path.cwd(), self.folder] if self.is_overridden(key) else [self.folder]
        patterns = [os.path.join(glob.escape(str(at)), os.path.expanduser(name)) for at in folders]
        return next(filter(find_files, patterns), patterns[0])

    def files(self, key: str, name: str) -> list[Path]:
        """Local work. The file that a key names, or all that its pattern matches."""
        if name in self.saved or not glob.has_magic(name):
            return [self.path(key, name)]
        if not (paths := find_files(pattern := self.pattern(key, name))):
            raise self.error(key, f"no file matches {pattern}")
        return paths
