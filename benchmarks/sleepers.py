"""Forecasts by programs that only sleep, for unequal times, against the best possible schedule.

    mpiexec -n 4 python -m benchmarks.sleepers

They need no core, so there may be more ranks than cores. A twin's truth is one more program.
"""

import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import pardas
from pardas.arrays import Array
from pardas.parallel.team import Team

CYCLES, SHORTEST, LONGEST, TARGET = 4, 0.1, 1.0, 1.2
# Its arguments: the two state files, and a file that holds how long to sleep.
PROGRAM = ["sh", "-c", 'read seconds < "$3"; sleep "$seconds"; cp "$1" "$2"', "sleeper"]


def best_schedule(seconds: Sequence[float], ranks: int) -> float:
    """The least time in which the ranks can run them all, to 0.5%, by branch and bound."""
    jobs, best = sorted(seconds, reverse=True), sum(seconds)
    least = max(jobs[0], sum(jobs) / ranks)

    def place(done: int, loads: tuple[float, ...]) -> None:
        nonlocal best
        if done == len(jobs):
            best = max(loads)
            return
        for load in sorted(set(loads)):
            if max(least, *loads, load + jobs[done]) < best / 1.005:
                at = loads.index(load)
                place(done + 1, (*loads[:at], load + jobs[done], *loads[at + 1 :]))

    place(0, (0.0,) * ranks)
    return best


def patterns(members: int) -> dict[str, Array]:
    """(cycles, members + 1) seconds. The last column is the truth's."""
    rng, numbers = np.random.default_rng(0), np.arange(members + 1)
    slow = max(1, members // 4)

    def drawn(*shape: int) -> Array:
        return SHORTEST * (LONGEST / SHORTEST) ** rng.random((*shape, members + 1))

    found = {
        "the first quarter slow": np.where(numbers < slow, LONGEST, SHORTEST),
        "the last quarter slow": np.where(numbers[::-1] - 1 < slow, LONGEST, SHORTEST),
        "one slow": np.where(numbers == members - 1, LONGEST, SHORTEST),
        "each its own time": drawn(),
        "each its own time, ± 20%": drawn() * rng.uniform(0.8, 1.2, (CYCLES, members + 1)),
        "drawn anew each cycle": drawn(CYCLES),
    }
    return {name: np.broadcast_to(at, (CYCLES, members + 1)).round(3) for name, at in found.items()}


def forecast_seconds(seconds: Array, team: Team) -> Array:
    def write(folder: str) -> str:
        for cycle, (*members, truth) in enumerate(seconds.tolist()):
            Path(folder, f"truth-0-{cycle:.1f}").write_text(f"{truth}\n")
            for member, own in enumerate(members):
                Path(folder, f"member-{member}-{cycle:.1f}").write_text(f"{own}\n")
        return folder

    with ExitStack() as held:
        folder = team.on_root(lambda: write(held.enter_context(tempfile.TemporaryDirectory())))
        command = [*PROGRAM, "{input}", "{output}", folder + "/{who}-{member}-{t0}"]
        experiment = {
            "model": {"command": command, "who": "member"},
            "ensemble": {"size": seconds.shape[1] - 1, "mean": [0.0], "std": 1.0},
            "twin": {"cycles": len(seconds), "interval": 1.0, "model": {"who": "truth"}},
            "observations": {"error_std": 1.0},
            "filter": {"name": "etkf"},
        }
        return np.asarray(pardas.run_experiment(experiment, quiet=True).forecast_seconds)


def main() -> int:
    team, worst = Team.of(), 0.0
    members = 4 * team.size

    def say(name: str, *cells: str) -> None:
        if team.rank == 0:
            print(f"{name:<28}", *(f"{cell:>14}" for cell in cells), flush=True)

    say(f"{members} members, {team.size} ranks", "first", "later", "fixed slices")
    for name, seconds in patterns(members).items():
        best = np.array([best_schedule(row, team.size) for row in seconds.tolist()])
        ratios = forecast_seconds(seconds, team) / best
        slices = seconds[:, :-1].reshape(CYCLES, team.size, -1).sum(axis=2).max(axis=1)
        fixed = np.mean((slices + seconds[:, -1]) / best)
        later = f"{ratios[1:].min():.2f} to {ratios[1:].max():.2f}"
        say(name, f"{ratios[0]:.2f}", later, f"{fixed:.2f}")
        if "anew" not in name:  # no schedule can be planned for times that nothing foretells
            worst = max(worst, ratios[1:].max())
    say(f"later forecasts ≤ {TARGET}", "met" if worst <= TARGET else "MISSED")
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main())
