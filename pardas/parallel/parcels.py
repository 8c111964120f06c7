"""Objects of any size between ranks. Their arrays travel outside the pickle, uncopied."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pardas.parallel.team import Team
from pardas.parallel.watchdog import waiting_for_others

T = TypeVar("T")


def for_parcels(comm: Any) -> Any:
    """The same communicator, whose lower-case methods take more than 2 GiB."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)


def deliver(team: Team, outgoing: Mapping[int, T]) -> list[T]:
    """Collective. Sends each rank its parcel, and returns those for this one, in rank order."""
    if team.size == 1:
        return list(outgoing.values())
    sent = [None if rank == team.rank else outgoing.get(rank) for rank in range(team.size)]
    with waiting_for_others:
        arrived = for_parcels(team.comm).alltoall(sent)
    arrived[team.rank] = outgoing.get(team.rank)
    return [parcel for parcel in arrived if parcel is not None]
