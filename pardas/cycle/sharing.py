"""Which ranks advance which members. Each ends at home, with the same values wherever it ran."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pardas.cycle.legs import Batch, Leg
from pardas.parallel.crews import Crews
from pardas.parallel.dispatch import Tasks, dispatch
from pardas.parallel.joint import JointSupervision
from pardas.parallel.parcels import deliver
from pardas.parallel.partition import Partition
from pardas.parallel.supervision import Supervision


def run_legs(legs: Sequence[Leg], ranks_per_member: int) -> None:
    """Collective. A twin's truth comes first."""
    members = legs[-1]
    team, is_program = members.members.team, members.caller.is_program
    with np.errstate(all="ignore"):
        if is_program and team.size > 1:
            _to_whoever_is_free(legs, Crews.of(team, ranks_per_member))
        elif team.size > 1 and (ranks_per_member > 1 or len(legs) > 1):
            _in_equal_shares(legs, Crews.of(team, ranks_per_member))
        else:
            crews = Crews.of(team, ranks_per_member) if is_program else None
            with Supervision(team) as calls:
                for leg in legs:
                    leg.advance(leg.home, calls, crews)


def _to_whoever_is_free(legs: Sequence[Leg], crews: Crews) -> None:
    """For programs, beside which a rank has time to answer the others."""
    each = [(leg, member) for leg in legs for member in range(leg.members.size)]
    owners = (leg.members.partition.owners(np.arange(leg.members.size)) for leg in legs)

    def give(task: int) -> Batch:
        leg, member = each[task]
        return leg.home.among(slice(member, member + 1))

    def work(task: int, batch: Batch) -> Batch:
        each[task][0].advance(batch, calls, crews)
        return batch

    def took(task: int, seconds: float) -> None:
        leg, member = each[task]
        leg.seconds[member] = seconds

    tasks = Tasks(
        seconds=[leg.seconds.get(member, math.inf) for leg, member in each],
        homes=np.concatenate(list(owners)).tolist(),
        give=give,
        work=work,
        take=lambda task, batch: each[task][0].home.update(batch),
        took=took,
    )
    with Supervision(crews.team) as calls:
        dispatch(tasks, crews, calls)


def _in_equal_shares(legs: Sequence[Leg], crews: Crews) -> None:
    """For Python models. The truth goes to the last crew, which has the fewest members."""
    team, count = crews.team, len(crews.ranks)
    batches = []
    for leg in legs:
        if leg.is_truth:
            batches.append(_gathered(leg, Partition.of([0] * (count - 1) + [1]), crews))
        elif crews.size > 1:
            batches.append(_gathered(leg, Partition.even(leg.members.size, count), crews))
        else:
            batches.append(leg.home)
    with JointSupervision(crews) if crews.size > 1 else Supervision(team) as calls:
        for leg, batch in zip(legs, batches, strict=True):
            leg.advance(batch, calls, crews)
    for leg, batch in zip(legs, batches, strict=True):
        if batch is not leg.home:
            homes = {rank: leg.members.partition[rank] for rank in range(team.size) if crews.leads}
            for part in deliver(team, _parts(batch, homes)):
                leg.home.update(part)


def _gathered(leg: Leg, shares: Partition, crews: Crews) -> Batch:
    """Collective. This crew's members, of which all but its leader know only the numbers."""
    leaders = {crew[0]: shares[at] for at, crew in enumerate(crews.ranks)}
    parts = deliver(crews.team, _parts(leg.home, leaders))
    batch = Batch(0, np.empty((0, 0)), [])
    if parts:
        lives = [part.live for part in parts if part.live is not None]
        batch = Batch(
            parts[0].first,
            np.concatenate([part.block for part in parts]),
            [blob for part in parts for blob in part.blobs],
            np.concatenate(lives) if lives else None,
        )
    outline = crews.inner.bcast(replace(batch, block=batch.block[:, :0], blobs=[]))
    return batch if crews.leads else outline


def _parts(batch: Batch, wanted: dict[int, slice]) -> dict[int, Batch]:
    parts = {rank: batch.among(members) for rank, members in wanted.items()}
    return {rank: part for rank, part in parts.items() if len(part.block)}
