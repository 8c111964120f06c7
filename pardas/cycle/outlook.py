"""Quantiles of the analyses, and the forecast past the last observation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from pardas.arrays import Array
from pardas.cycle.forecast import Forecaster
from pardas.cycle.loop import Collector
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.quantiles import quantiles
from pardas.parallel.random import derive


@dataclass(frozen=True)
class Quantiles(Collector):
    levels: Array

    def analysis(self, members: Ensemble) -> Mapping[str, Array]:
        return {"quantiles": quantiles(members, self.levels)} if len(self.levels) else {}


def outlook(
    forecaster: Forecaster, members: Ensemble, now: float, leads: Array, levels: Array, seed: int
) -> Iterator[dict[str, Array]]:
    """For each lead, the "mean", the "spread" and any "quantiles". Members keep their weights."""
    start, constraints = now, forecaster.constraints
    for index, time in enumerate((start + leads).tolist()):
        members, now = forecaster(members, now, time, derive(seed, "outlook", index)), time
        unwrapped = constraints.unwrapped(members)
        mean, spread = constraints.moments(unwrapped)
        yield {"mean": mean, "spread": spread, **Quantiles(levels).analysis(unwrapped)}
