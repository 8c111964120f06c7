"""From a results folder to its report.html."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from numpy.typing import ArrayLike

from pardas.errors import InputError
from pardas.io.durable import drafting
from pardas.io.hdf5 import writing
from pardas.io.results.dataset import results_file
from pardas.io.results.reader import stored_results
from pardas.parallel.team import Team
from pardas.report.calibration.fit import read_fit
from pardas.report.calibration.page import page as calibration_page
from pardas.report.calibration.verdict import findings as calibration_findings
from pardas.report.depths import Choice
from pardas.report.digest import digest
from pardas.report.page import page
from pardas.report.quantities import quantities
from pardas.report.skill import Run
from pardas.report.verdict import findings

Folders = str | Path | Iterable[str | Path] | None


def write_report(
    folder: str | Path,
    compare: Folders = None,
    *,
    depths: ArrayLike | None = None,
    heights: ArrayLike | None = None,
    section: str | None = None,
) -> Path:
    """Write report.html beside a run's or a calibration's results, and return its path.

    `compare` names the folders of other runs, which are scored beside this one on the observations
    that all share. A run's variables with levels get maps at `depths` or `heights`, and a vertical
    `section` such as "lon=-30". All ranks call it, and rank 0 writes.
    """
    return Team.of().on_root(
        lambda: write_page(folder, compare, Choice.of(depths, heights, section))[0]
    )


def write_page(folder: str | Path, compare: Folders, choice: Choice) -> tuple[Path, list[str]]:
    """Local work. The page, and the titles of its verdict."""
    source, *others = _sources(folder, compare)
    with stored_results(source) as results:
        fit = read_fit(results) if results.is_calibration and not others else None
    if fit is None:
        run, *compared = read_runs(folder, others)
        verdict = findings(run.digest)
        text = page(run, compared, verdict, choice)
    elif choice != Choice():
        raise InputError(f"{source} holds a calibration, whose report takes no depths or section")
    else:
        verdict = calibration_findings(fit)
        text = calibration_page(Path(os.path.abspath(source)).parent.name, fit, verdict)
    path = source.with_name("report.html")
    with writing(path), drafting(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
    return path, list(dict.fromkeys(finding.title for finding in verdict))


def _sources(folder: str | Path, compare: Folders) -> list[Path]:
    """Each once, so that `--compare results/*` may name it again."""
    is_many = isinstance(compare, Iterable) and not isinstance(compare, str)
    given = [folder, *(compare if is_many else [] if compare is None else [compare])]  # type: ignore[misc]
    sources: dict[str, Path] = {}
    for source in map(results_file, given):
        sources.setdefault(os.path.realpath(source), source)
    return list(sources.values())


def read_runs(folder: str | Path, compare: Folders = None) -> list[Run]:
    """The first in full."""
    sources = _sources(folder, compare)
    folders = [Path(os.path.abspath(source)).parent for source in sources]
    names = [one.name for one in folders]
    if len({*names}) < len(names):
        common = os.path.commonpath(folders)
        names = [os.path.relpath(os.path.abspath(one), common) for one in sources]
        names = [name.removesuffix("/results.h5") for name in names]
    runs: list[Run] = []
    for name, source in zip(names, sources, strict=True):
        with stored_results(source) as results:
            if results.is_calibration:
                raise InputError(
                    f"{source} holds a calibration, which makes no forecasts to compare; "
                    "report it by itself"
                )
            if not results.done:
                raise InputError(f"{source} holds no finished cycle yet")
            found = digest(results, with_variables=not runs)
        runs.append(Run(name, found, quantities(found), source))
    return runs
