"""What a run prints while it goes: a bar on a terminal, and plain lines in a log."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from pardas.cycle.loop import Cycle
from pardas.experiment.running.runner import OnCycle
from pardas.parallel.launch import prints_to_terminal

_LOG_SECONDS = 60


@contextmanager
def progress(done: int, total: int, visible: bool) -> Iterator[OnCycle]:
    if not visible:
        yield lambda cycle, scores: None
    elif prints_to_terminal():
        from rich import progress as rich
        from rich.console import Console

        columns = [rich.BarColumn(), rich.MofNCompleteColumn(), rich.TimeRemainingColumn()]
        console = Console(force_terminal=True)
        with rich.Progress(*columns, "{task.description}", console=console, transient=True) as bar:
            task = bar.add_task("", total=total, completed=done)
            yield lambda cycle, scores: bar.update(
                task, advance=1, description=_state(cycle, scores)
            )
    else:
        yield _log_lines(total)


def _state(cycle: Cycle, scores: dict[str, float]) -> str:
    error = f"  RMSE {scores['rmse']:.3g}" if "rmse" in scores else ""
    return f"time {cycle.time:.6g}  ESS {cycle.ess:.1f}{error}"


def _log_lines(total: int) -> OnCycle:
    """A line for each tenth of the run, and one a minute if that is sooner."""
    due = time.monotonic() + _LOG_SECONDS

    def log(cycle: Cycle, scores: dict[str, float]) -> None:
        nonlocal due
        done = cycle.index + 1
        if 10 * done // total > 10 * cycle.index // total or time.monotonic() > due:
            print(f"cycle {done:>{len(str(total))}}/{total}  {_state(cycle, scores)}", flush=True)
            due = time.monotonic() + _LOG_SECONDS

    return log
