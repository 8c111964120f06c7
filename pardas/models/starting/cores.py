"""The hosts and cores on which each rank of a member's program runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from pardas.parallel.crews import Seat

# A hardware thread, as (socket, core, its own number). Sorted, neighbours share the most.
_Thread = tuple[int, int, int]


@dataclass(frozen=True)
class Place:
    host: str
    cores: tuple[int, ...]
    is_shared: bool  # whether its host has more ranks of programs than cores


def allot(
    seats: Sequence[Seat], crews: Sequence[Sequence[int]], own: int, count: int
) -> list[Place]:
    """For the `count` ranks of crew `own`'s program, host by host, its first rank's host first.

    Every crew works this out alone, and all agree. Only cores that some rank has are given out.
    """
    stand_ins = [[crew[at * len(crew) // count] for at in range(count)] for crew in crews]
    places = []
    for host in dict.fromkeys(seats[rank].host for rank in stand_ins[own]):
        threads = {rank: _threads(seat) for rank, seat in enumerate(seats) if seat.host == host}
        guests = [
            (crew, rank)
            for crew, ranks in enumerate(stand_ins)
            for rank in ranks
            if rank in threads
        ]
        shares = zip(guests, _on_one_host(threads, guests), strict=True)
        is_shared = len(set[_Thread]().union(*threads.values())) < len(guests)
        places += [
            Place(host, tuple(sorted(number for *_, number in share)), is_shared)
            for (crew, _), share in shares
            if crew == own
        ]
    return places


def _threads(seat: Seat) -> set[_Thread]:
    physical = seat.physical or [(0, number) for number in seat.cores]
    return {(*core, number) for core, number in zip(physical, seat.cores, strict=True)}


def _on_one_host(
    threads: dict[int, set[_Thread]], guests: list[tuple[int, int]]
) -> list[list[_Thread]]:
    """A share for each (crew, rank), by the first of four rules for which there are enough."""
    # Whole cores where the launcher has bound the rank, and so near its memory.
    shares: dict[int, list[_Thread]] = {}
    for pool in _pools(list(threads.values())):
        inside = [at for at, (_, rank) in enumerate(guests) if threads[rank] <= pool]
        if len(cores := _by_core(pool)) >= len(inside) > 0:
            shares |= zip(inside, _split(cores, len(inside)), strict=True)
    if len(shares) == len(guests):
        return [shares[at] for at in range(len(guests))]
    everything = set[_Thread]().union(*threads.values())
    cores, singles = _by_core(everything), [[thread] for thread in sorted(everything)]
    for units in (cores, singles):
        if len(units) >= len(guests):
            return _split(units, len(guests))
    # A member's own ranks take turns better than strangers do.
    crews = list(dict.fromkeys(crew for crew, _ in guests))
    for units in (cores, singles):
        if len(units) >= len(crews):
            of_crew = dict(zip(crews, _split(units, len(crews)), strict=True))
            return [of_crew[crew] for crew, _ in guests]
    return [sorted(everything)] * len(guests)


def _pools(masks: list[set[_Thread]]) -> list[set[_Thread]]:
    """The masks, with those that meet on a core joined."""
    pools: list[set[_Thread]] = []
    for mask in dict.fromkeys(map(frozenset, masks)):
        cores = {thread[:2] for thread in mask}
        met = [pool for pool in pools if any(thread[:2] in cores for thread in pool)]
        pools = [pool for pool in pools if pool not in met] + [set(mask).union(*met)]
    return pools


def _by_core(threads: set[_Thread]) -> list[list[_Thread]]:
    return [list(core) for _, core in groupby(sorted(threads), lambda thread: thread[:2])]


def _split(units: list[list[_Thread]], count: int) -> list[list[_Thread]]:
    edges = [at * len(units) // count for at in range(count + 1)]
    return [[thread for unit in units[a:b] for thread in unit] for a, b in pairwise(edges)]
