"""The numbers that stand for a cycle, and their totals over a run."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pardas.arrays import Array
from pardas.cycle.constraints import Constraints
from pardas.cycle.loop import Cycle
from pardas.ensemble.ensemble import Ensemble
from pardas.experiment.experiment import Experiment
from pardas.parallel.shares import Shares
from pardas.state.description import State


def scores(
    cycle: Cycle, truth: Array | None, experiment: Experiment, shares: Shares
) -> dict[str, float]:
    """Collective. The results file's scalars, and "rms_spread", from this rank's shares.

    Estimated parameters are left out of means.
    """
    measurements, state = experiment.measurements, shares.among(experiment.own_entries)
    spread, error = cycle.spread[state], np.empty(0)
    if truth is not None:
        error = experiment.forecaster.constraints.difference(cycle.mean, truth, shares)[state]
    squares = shares.sum(np.array([spread @ spread, error @ error])) / experiment.own_entries.stop
    values = {
        "ess": cycle.ess,
        "rms_spread": math.sqrt(squares[0]),
        "log_likelihood": cycle.log_likelihood,
        "forecast_seconds": cycle.forecast_seconds,
        "analysis_seconds": cycle.analysis_seconds,
        "observations_used": len(cycle.data),
        "observations_missing": cycle.data.missing,
        **{f"observations_{fate}": n[cycle.index] for fate, n in measurements.dropped.items()},
        "observations_rejected": cycle.rejected,
        "members_replaced": cycle.replaced,
        "values_clipped": cycle.clipped,
    }
    for name, words in experiment.filter.records.items():
        found = cycle.ensemble.diagnostics.get(name, np.nan)
        values[name] = words.index(found) if isinstance(found, str) else found
    if truth is not None:
        values["rmse"] = math.sqrt(squares[1])
    return values


def parameter_moments(experiment: Experiment, members: Ensemble) -> dict[str, tuple[float, float]]:
    """Collective. The mean and spread of each parameter that is a single number."""
    parts = [part for part in experiment.start.state if part.is_parameter and not part.cells.shape]
    if not parts:
        return {}
    constraints = Constraints(State(parts))
    constraints.unwrap(own := members.with_local(members.local[:, [part.start for part in parts]]))
    moments = constraints.moments(own, Shares(len(parts), members.team, whole=True))
    return {part.name: pair for part, pair in zip(parts, zip(*moments, strict=True), strict=True)}


SCORES = (
    "ess",
    "log_likelihood",
    "forecast_seconds",
    "analysis_seconds",
    "observations_used",
    "observations_missing",
    "observations_rejected",
    "members_replaced",
)


@dataclass
class Summary:
    """Running totals, so that a long run's memory stays flat."""

    burn_in: int
    cycles: int = 0
    totals: Counter[str] = field(default_factory=Counter)
    after_burn_in: Counter[str] = field(default_factory=Counter)
    # How often each diagnostic that is a word, such as the solver, had each value.
    words: dict[str, Counter[str]] = field(default_factory=dict)

    # The latest mean and spread of each estimated parameter.
    parameters: dict[str, tuple[float, float]] = field(default_factory=dict)
    smoothed_rmse: float | None = None  # of a twin that has finished

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> "Summary":
        """From `vars` of one, by way of JSON."""
        totals, after_burn_in = Counter(stored["totals"]), Counter(stored["after_burn_in"])
        words = {name: Counter(counts) for name, counts in stored["words"].items()}
        return cls(stored["burn_in"], stored["cycles"], totals, after_burn_in, words)

    def add(self, cycle: Cycle, values: dict[str, float]) -> None:
        self.cycles += 1
        self.count(cycle.index, values)
        for name, found in cycle.ensemble.diagnostics.items():
            if isinstance(found, str):
                (self.words.get(name) or self.words.setdefault(name, Counter()))[found] += 1

    def count(self, index: int, values: dict[str, float]) -> None:
        for totals in (self.totals, self.after_burn_in)[: 1 + (index >= self.burn_in)]:
            for name, value in values.items():
                totals[name] += float(value)  # type: ignore[assignment]

    def mean(self, name: str) -> float:
        """The time mean after the burn-in, or over all cycles if none is left after it."""
        if self.cycles > self.burn_in:
            return self.after_burn_in[name] / (self.cycles - self.burn_in)
        return self.totals[name] / self.cycles
