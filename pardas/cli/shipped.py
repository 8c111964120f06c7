"""The folders that `pardas example` copies: those in examples/, and slurm/.

The first line of a folder's README.md says what it is, and its indented lines are the commands that
run it. setup.py runs this file to fill a wheel, so it imports the standard library alone.
"""

import shlex
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path

IN_WHEEL = Path("pardas/shipped")
# What running an example in place leaves behind. Its .gitignore may name more.
_LITTER = (".*", "__pycache__", "results", "slurm-*.out")


def examples() -> dict[str, Path]:
    top = Path(__file__).parents[2]  # site-packages, or a checkout
    return folders(top / IN_WHEEL if (top / IN_WHEEL).is_dir() else top)


def folders(top: Path) -> dict[str, Path]:
    found = [*sorted(top.glob("examples/*")), top / "slurm"]
    return {
        path.name: path
        for path in found
        if path.is_dir() and not _matches(path, _LITTER) and any(files(path))
    }


def files(folder: Path, ignored: tuple[str, ...] = _LITTER) -> Iterator[Path]:
    ignored += tuple(line.strip("/ ") for line in _lines(folder / ".gitignore"))
    for path in sorted(folder.iterdir()):
        if not _matches(path, ignored):
            yield from files(path, ignored) if path.is_dir() else [path]


def description(folder: Path) -> str:
    """From the README, or else from a comment at the top of an experiment."""
    comments = [
        line
        for path in sorted(folder.glob("*.toml"))
        for line in _lines(path)[:1]
        if "#" in line[:1]
    ]
    return [*_lines(folder / "README.md"), *comments, ""][0].strip("# .")


def commands(folder: Path) -> list[str]:
    """From the README, or else a run of each experiment."""
    given = [line.strip() for line in _lines(folder / "README.md") if line.startswith("    ")]
    return given or [f"pardas run {shlex.quote(p.name)}" for p in sorted(folder.glob("*.toml"))]


def _matches(path: Path, patterns: tuple[str, ...]) -> bool:
    return any(fnmatch(path.name, pattern) for pattern in patterns)


def _lines(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8").splitlines() if path.is_file() else []
