"""What the drivers share: their options, seeds dealt out to the ranks, tables and figures."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from rich.console import Console
from rich.table import Table

import pardas

T = TypeVar("T")

WORLD = MPI.COMM_WORLD
# Small ensembles gain nothing from being split, so each rank runs whole seeds on this.
ALONE = MPI.COMM_SELF

FILTERS = {
    "EnKF": pardas.EnKF(),
    "SIS": pardas.SIR(resample_below=1),
    "EnKF-SIS": pardas.EnKFSIS(resample_below=1),
    "adaptive": pardas.AdaptiveEnKFSIS(),
}


class Study:
    """`seeds` and `quick_seeds` are the defaults without and with --quick.

    `modes` are further flags, each with its help. A `parser` brings any other options.
    """

    def __init__(
        self,
        description: str | None,
        seeds: int = 1,
        quick_seeds: int = 1,
        parser: argparse.ArgumentParser | None = None,
        **modes: str,
    ) -> None:
        parser = parser or argparse.ArgumentParser()
        parser.description = description
        parser.add_argument("--quick", action="store_true", help="a small run, as a check")
        parser.add_argument("--seeds", type=int, help=f"how many seeds (default {seeds})")
        parser.add_argument("-o", "--output", type=Path, default=Path("results/drivers"))
        for mode, meaning in modes.items():
            parser.add_argument(f"--{mode}", action="store_true", help=meaning)
        self.options = options = parser.parse_args()
        self.modes = {mode for mode in modes if getattr(options, mode)}
        self.quick: bool = options.quick
        self.seeds: int = options.seeds or (quick_seeds if self.quick else seeds)
        self.output: Path = options.output
        # Some filters are shown here in order to fail.
        warnings.simplefilter("ignore", pardas.FilterWarning)

    def over_seeds(self, trial: Callable[[int], T], seeds: int | None = None) -> list[T]:
        """`trial(seed)` for every seed, in order, on every rank."""
        seeds = seeds or self.seeds
        mine = {seed: trial(seed) for seed in range(WORLD.rank, seeds, WORLD.size)}
        done = {seed: result for part in WORLD.allgather(mine) for seed, result in part.items()}
        return [done[seed] for seed in range(seeds)]

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        table = Table(*header, title=title, title_justify="left", box=None)
        for row in rows:
            table.add_row(*map(str, row))
        if WORLD.rank == 0:
            Console(width=120, color_system=None, markup=False).print(table)

    def draw(self, name: str, plot: Callable[[Any], None], size: tuple[float, float]) -> None:
        """Save what `plot(figure)` draws on a Matplotlib figure. Rank 0 alone calls it."""
        if WORLD.rank == 0:
            from matplotlib.figure import Figure

            figure = Figure(figsize=size, layout="constrained")
            plot(figure)
            self.output.mkdir(parents=True, exist_ok=True)
            figure.savefig(self.output / f"{name}.png", dpi=100)
            print(f"Figure: {self.output / name}.png")


def mean_and_error(samples: Sequence[float]) -> str:
    """The mean, and its standard error."""
    error = np.std(samples) / np.sqrt(max(1, len(samples) - 1))
    return f"{np.mean(samples):.3f} ± {error:.3f}"
