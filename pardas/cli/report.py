"""`pardas report`."""

from argparse import Namespace

from pardas.parallel.team import Team
from pardas.report.depths import Choice
from pardas.report.writing import write_page


def report(options: Namespace) -> None:
    team = Team.of()
    choice = Choice.of(options.depths, options.heights, options.section)
    path, verdict = team.on_root(lambda: write_page(options.folder, options.compare, choice))
    if team.rank == 0:
        print(*(f"{title}." for title in verdict), f"Report: {path}", sep="\n")
