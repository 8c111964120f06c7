"""The groups of ranks that each advance one member at a time."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pardas.parallel.launch import mpi
from pardas.parallel.team import Team


@dataclass(frozen=True)
class Seat:
    """Where a rank may run."""

    host: str
    cores: tuple[int, ...]
    physical: tuple[tuple[int, int], ...] = ()  # the socket and the true core of each, if known
    node: str = ""  # SLURM's name for the host

    @staticmethod
    def here() -> "Seat":
        knows = hasattr(os, "sched_getaffinity")
        cores = tuple(sorted(os.sched_getaffinity(0) if knows else range(os.cpu_count() or 1)))
        node = os.environ.get("SLURMD_NODENAME", "")
        return Seat(os.uname().nodename, cores, tuple(map(_physical, cores)), node)


def _physical(core: int) -> tuple[int, int]:
    """Hardware threads of one core go by the first of them."""
    folder = Path(f"/sys/devices/system/cpu/cpu{core}/topology")
    try:
        siblings = (folder / "thread_siblings_list").read_text().replace("-", ",")
        return int((folder / "physical_package_id").read_text()), int(siblings.split(",")[0])
    except (OSError, ValueError):
        return 0, core


class Crews:
    """A rank that is left over is in none, and takes part in the analysis alone."""

    def __init__(self, team: Team, size: int) -> None:
        self.team, self.size = team, size
        self.seats = tuple(team.collect(Seat.here()))
        self.ranks = grouped([seat.host for seat in self.seats], size)
        self.own = next((at for at, crew in enumerate(self.ranks) if team.rank in crew), None)
        self.leads = self.own is not None and self.ranks[self.own][0] == team.rank
        # The model's communicator, and one on which our messages cannot be taken for its own.
        self.comm: Any = mpi().COMM_SELF
        self.inner: Any = mpi().COMM_SELF
        if size > 1:
            colour = len(self.ranks) if self.own is None else self.own
            self.comm = team.comm.Split(colour, team.rank)
            self.inner = self.comm.Dup()

    @staticmethod
    @cache
    def of(team: Team, size: int) -> "Crews":
        """Collective. A model may hold on to its communicator, so they are formed once."""
        return Crews(team, size)


def grouped(hosts: Sequence[str], size: int) -> tuple[tuple[int, ...], ...]:
    """From each rank's host. As few crews as can be span hosts; too few ranks make a short one."""
    by_host = defaultdict[str, list[int]](list)
    for rank, host in enumerate(hosts):
        by_host[host].append(rank)
    whole, rest = list[int](), list[int]()
    for ranks in by_host.values():
        fitting = len(ranks) - len(ranks) % size
        whole += ranks[:fitting]
        rest += ranks[fitting:]
    order = whole + rest
    starts = range(0, max(1, len(order) - size + 1), size)
    return tuple(sorted(tuple(sorted(order[start : start + size])) for start in starts))
