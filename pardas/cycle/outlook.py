"""Quantiles of the analyses, and the forecast past the last observation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from pardas.arrays import Array
from pardas.cycle.forecast import Forecaster
from pardas.cycle.loop import Collector
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.quantiles import quantiles
from pardas.errors import RunError, warn
from pardas.parallel.random import derive
from pardas.parallel.shares import Shares


@dataclass(frozen=True)
class Quantiles(Collector):
    levels: Array
    shares: Shares

    def analysis(self, members: Ensemble) -> Mapping[str, Array]:
        if not len(self.levels):
            return {}
        return {"quantiles": quantiles(members, self.levels, self.shares)}


def outlook(
    forecaster: Forecaster,
    members: Ensemble,
    now: float,
    leads: Array,
    levels: Array,
    seed: int,
    drops: bool = False,
) -> Iterator[dict[str, Array]]:
    """For each lead, the "mean", the "spread" and any "quantiles" of this rank's `Shares`.

    Members keep their weights. With `drops`, one that fails has none from then on.
    """
    start, constraints, shares = now, forecaster.constraints, Shares(members.width, members.team)

    def look(unwrapped: Ensemble) -> dict[str, Array]:
        mean, spread = constraints.moments(unwrapped, shares)
        return {"mean": mean, "spread": spread, **Quantiles(levels, shares).analysis(unwrapped)}

    advance = partial(_dropping, forecaster) if drops else forecaster
    for index, time in enumerate((start + leads).tolist()):
        members, now = advance(members, now, time, derive(seed, "outlook", index)), time
        yield constraints.with_unwrapped(forecaster.estimate(members, time), look)


def _dropping(
    forecaster: Forecaster, members: Ensemble, t0: float, t1: float, seed: int
) -> Ensemble:
    alive = members.weights > 0
    members, own = forecaster.dropping(members, t0, t1, seed, alive[members.rows])
    found = members.team.collect({members.rows.start + row: cause for row, cause in own.items()})
    if not (failures := {number: cause for part in found for number, cause in part.items()}):
        return members
    alive[list(failures)] = False
    words = (
        f"in [forecast], the model failed for {len(failures)} member(s) between times {t0:.10g} "
        f"and {t1:.10g}: {failures[min(failures)]}"
    )
    if alive.sum() < 2:
        raise RunError(f"too few members are left {words}")
    warn(f"{words}; the outlook goes on without them")
    return members.with_log_weights(np.where(alive, members.weighting.log, -np.inf))
