"""Quantiles of the analyses, and the forecast past the last observation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from pardas.arrays import Array
from pardas.cycle.forecast import Forecaster
from pardas.cycle.loop import Collector
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.quantiles import quantiles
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
    forecaster: Forecaster, members: Ensemble, now: float, leads: Array, levels: Array, seed: int
) -> Iterator[dict[str, Array]]:
    """For each lead, the "mean", the "spread" and any "quantiles" of this rank's `Shares`.

    Members keep their weights.
    """
    start, constraints, shares = now, forecaster.constraints, Shares(members.width, members.team)

    def look(unwrapped: Ensemble) -> dict[str, Array]:
        mean, spread = constraints.moments(unwrapped, shares)
        return {"mean": mean, "spread": spread, **Quantiles(levels, shares).analysis(unwrapped)}

    for index, time in enumerate((start + leads).tolist()):
        members, now = forecaster(members, now, time, derive(seed, "outlook", index)), time
        yield constraints.with_unwrapped(members, look)
