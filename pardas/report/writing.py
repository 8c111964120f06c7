"""From a results folder to its report.html."""

from __future__ import annotations

from pathlib import Path

from pardas.errors import InputError
from pardas.io.durable import drafting
from pardas.io.hdf5 import writing
from pardas.io.results.dataset import results_file
from pardas.io.results.reader import stored_results
from pardas.parallel.team import Team
from pardas.report.digest import digest
from pardas.report.page import page
from pardas.report.verdict import findings


def write_report(folder: str | Path) -> Path:
    """Write report.html beside the results in a run's folder, and return its path.

    All ranks call it, and rank 0 writes.
    """
    return Team.of().on_root(lambda: write_page(folder)[0])


def write_page(folder: str | Path) -> tuple[Path, list[str]]:
    """Local work. The page, and the titles of its verdict."""
    source = results_file(folder)
    with stored_results(source) as results:
        if not results.done:
            raise InputError(f"{source} holds no finished cycle yet")
        run = digest(results)
    path, verdict = source.with_name("report.html"), findings(run)
    text = page(source.absolute().parent.name, run, verdict)
    with writing(path), drafting(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
    return path, list(dict.fromkeys(finding.title for finding in verdict))
