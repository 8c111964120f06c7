"""The ratio of two ensembles' densities, by nearest neighbours (Mandel & Beezley 2006, 2007)."""

from __future__ import annotations

import math

import numpy as np

from pardas.arrays import Array, require_choice, require_integer
from pardas.density.distances import Distances
from pardas.density.kernels import KERNELS, mass_ratio
from pardas.density.norms import Norm, in_coordinates
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError

__all__ = ["Norm", "check_estimator", "density_ratio"]


def check_estimator(neighbours: int | None, kernel: str, members: int | None = None) -> None:
    """Refuse settings that are wrong, or that a proposal of `members` members cannot meet."""
    require_choice("kernel", kernel, KERNELS)
    if neighbours is not None:
        require_integer("neighbours", neighbours, least=1)
    if members is not None and members < 2:
        raise InputError("a density ratio needs at least 2 members, but there is one")
    if members is not None and neighbours is not None and neighbours >= members:
        raise InputError(
            f"neighbours is {neighbours}, but each of {members} members has only "
            f"{members - 1} others"
        )


def density_ratio(
    forecast: Ensemble,
    proposal: Ensemble,
    neighbours: int | None = None,
    kernel: str = "box",
    norm: Norm | None = None,
) -> Array:
    """(N,) estimates of forecast density / proposal density at the proposal's members.

    A member's bandwidth h is the distance to the `neighbours`-th nearest other proposal member,
    by default ⌊√N⌋. Its ratio is the forecast's weight within h, over the share of proposal
    members within h, itself included. Balls are closed, and the proposal's weights are ignored.
    The "gaussian" kernel puts exp(−r² / 2h²) in place of the ball. `norm` maps an (m, n) block
    to coordinates in which distances are Euclidean. Collective; every rank gets all ratios.
    """
    _check(forecast, proposal, neighbours, kernel, norm)
    k, shape = int(neighbours or math.isqrt(proposal.size)), KERNELS[kernel]
    forecast, proposal = in_coordinates(forecast, proposal, norm)
    team, points = proposal.team, proposal.local
    centre = team.sum(points.sum(axis=0)) / proposal.size

    distances = Distances(points, centre)
    # Column 0 is the member itself, so column k is the bandwidth; one more shows a tie with it.
    nearest = distances.nearest(proposal, k + 2)
    ratio, doubtful = shape.estimate(distances, nearest, forecast, proposal)

    if team.any(bool(doubtful.any())):
        shell = shape.sensitive(nearest[doubtful, k], distances.rounding(nearest[:, k])[doubtful])
        distances = Distances(points[doubtful], centre, exact=shell)
        bandwidth = distances.nearest(proposal, k + 1)[:, k]
        ratio[doubtful] = mass_ratio(shape, distances, bandwidth, forecast, proposal)
    return team.concatenate(ratio, proposal.partition)


def _check(
    forecast: Ensemble, proposal: Ensemble, neighbours: int | None, kernel: str, norm: Norm | None
) -> None:
    if not isinstance(forecast, Ensemble) or not isinstance(proposal, Ensemble):
        raise InputError(
            "density_ratio takes two Ensembles, not "
            f"{type(forecast).__name__} and {type(proposal).__name__}"
        )
    if forecast.team is not proposal.team:
        raise InputError("the forecast and the proposal must be on the same communicator")
    if forecast.width != proposal.width:
        raise InputError(
            f"forecast members have {forecast.width} entries, but proposal members {proposal.width}"
        )
    with proposal.team.together():
        check_estimator(neighbours, kernel, proposal.size)
        if norm is not None and not callable(norm):
            raise InputError(f"norm must be a function of an (m, n) block, not {norm!r}")
    settings = np.array([int(neighbours or 0), list(KERNELS).index(kernel), norm is None])
    proposal.team.require_same("neighbours, kernel and norm", settings)
