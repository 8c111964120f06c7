"""`pardas report`."""

from argparse import Namespace
from pathlib import Path

from pardas.errors import InputError
from pardas.io.durable import drafting
from pardas.io.hdf5 import writing
from pardas.io.results.reader import open_results
from pardas.io.results.writer import RESULTS
from pardas.parallel.team import Team
from pardas.report.digest import digest
from pardas.report.page import page
from pardas.report.verdict import findings


def report(options: Namespace) -> None:
    given: Path = options.folder
    Team.of().on_root(lambda: _write(given if given.is_file() else given / RESULTS))


def _write(source: Path) -> None:
    with open_results(source) as results:
        if not results.done:
            raise InputError(f"{source} holds no finished cycle yet")
        run = digest(results)
    path, verdict = source.with_name("report.html"), findings(run)
    text = page(source.absolute().parent.name, run, verdict)
    with writing(path), drafting(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
    for title in dict.fromkeys(finding.title for finding in verdict):
        print(f"{title}.")
    print(f"Report: {path}")
