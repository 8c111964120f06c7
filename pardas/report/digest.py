"""What the report shows of a results file: whole series of numbers, and samples of fields."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.cycle.verification import OBSERVED
from pardas.experiment.running.contents import STATISTICS
from pardas.experiment.running.scores import SCORES, root_mean_square
from pardas.io.results.reader import StoredResults, StoredVariable
from pardas.observations.fates import FATES

MOST_TIMES, MOST_CELLS, MOST_VALUES = 1000, 400, 2**22
MOST_VARIABLES, TRACKED_CELLS, TRACKED_TIMES = 12, 3, 300
_RECORDS = ("rmse", "choice", "inflation", "particle_ess", "tempering")


@dataclass(frozen=True)
class History:
    """Arrays by key, whose first axis runs over these cycles."""

    cycles: Indices
    values: Mapping[str, Array]

    def __getitem__(self, key: str) -> Array:
        return self.values[key]

    def since(self, cycle: int) -> "History":
        kept = self.cycles >= cycle
        return History(self.cycles[kept], {key: at[kept] for key, at in self.values.items()})


@dataclass(frozen=True)
class VariableDigest:
    stored: StoredVariable
    last: Mapping[str, Array]  # whole fields, at the last cycle
    norms: History  # root mean squares of "spread", "forecast_spread" and a twin's "error"
    sampled_cells: Indices
    sampled: History  # (times, sampled cells)
    tracked_cells: Indices
    tracked: History  # (the latest times, tracked cells)


@dataclass(frozen=True)
class Digest:
    attributes: Mapping[str, Any]
    settings: Mapping[str, Any]
    planned: int
    members: int
    times: Array
    epoch: datetime | None
    scalars: Mapping[str, Array]
    choices: list[str]
    observed: History  # throughout the run
    observed_lately: History  # at the tracked times
    observation_names: Mapping[int, str]
    variables: list[VariableDigest]
    variables_left_out: int

    @property
    def done(self) -> int:
        return len(self.times)

    @property
    def burn_in(self) -> int:
        """The cycles that no average counts; none, if they would leave nothing."""
        cycles = int(self.settings.get("twin", {}).get("burn_in", 0))
        return cycles if cycles < self.done else 0

    def total(self, name: str) -> float:
        return float(np.sum(self.scalars.get(name, 0)))

    def mean(self, name: str) -> float:
        return float(self.scalars[name][self.burn_in :].mean())


def digest(results: StoredResults) -> Digest:
    """At least one cycle must be done."""
    width = results.width(OBSERVED[0])
    lately = _observed(results, slice(max(0, results.done - TRACKED_TIMES), results.done, 1))
    return Digest(
        attributes=results.attributes,
        settings=tomllib.loads(results.attributes["experiment"]),
        planned=results.planned,
        members=results.members,
        times=results.times,
        epoch=results.epoch
        if isinstance(results.epoch, datetime)
        else None,  # a model's calendar is drawn in days
        scalars={
            name: results.series(name)
            for name in (*SCORES, *_RECORDS, *(f"observations_{fate}" for fate in FATES))
            if name in results
        },
        choices=results.meanings("choice") if "choice" in results else [],
        observed=_observed(results, _evenly(results.done, MOST_VALUES // 4 // width)),
        observed_lately=lately,
        observation_names=results.observation_names,
        variables=[_variable(results, one, lately) for one in results.variables[:MOST_VARIABLES]],
        variables_left_out=max(0, len(results.variables) - MOST_VARIABLES),
    )


def _evenly(count: int, most: int) -> slice:
    """At most `most` of `count` rows, ending with the last."""
    step = -(-count // most)
    return slice((count - 1) % step, count, step)


def _observed(results: StoredResults, rows: slice) -> History:
    values = {
        name.removeprefix("observation_"): results.read(name, rows)
        for name in OBSERVED
        if name in results
    }
    return History(np.arange(rows.start, rows.stop, rows.step), values)


def _variable(results: StoredResults, stored: StoredVariable, lately: History) -> VariableDigest:
    keys = (*STATISTICS, "truth")
    names = {key: f"{stored.name}_{key}" for key in keys if f"{stored.name}_{key}" in results}
    last = {key: results.read(name, results.done - 1) for key, name in names.items()}
    unmasked = np.flatnonzero(np.isfinite(last["mean"]))
    sampled_cells = unmasked[_evenly(len(unmasked), MOST_CELLS)]
    rows = _evenly(results.done, int(np.clip(8 * MOST_VALUES // stored.size, 2, MOST_TIMES)))
    cycles = np.arange(rows.start, rows.stop, rows.step)
    norms, sampled = [], []
    for cycle in cycles:
        fields = {key: results.read(name, cycle).reshape(-1) for key, name in names.items()}
        sizes = {key: fields[key] for key in ("spread", "forecast_spread")}
        if "truth" in fields:
            sizes["error"] = fields["error"] = fields["mean"] - fields["truth"]
        norms.append({key: root_mean_square(at[unmasked]) for key, at in sizes.items()})
        sampled.append({key: at[sampled_cells] for key, at in fields.items()})
    tracked_cells = _cells_to_track(stored, unmasked, lately, last["spread"])
    since = slice(int(lately.cycles[0]), results.done)
    places = [
        np.unravel_index(cell, stored.shape) if stored.shape else () for cell in tracked_cells
    ]
    tracked = {
        key: np.column_stack([results.read(name, since, *place) for place in places])
        for key, name in names.items()
    }
    return VariableDigest(
        stored,
        last,
        _stacked(cycles, norms),
        sampled_cells,
        _stacked(cycles, sampled),
        tracked_cells,
        History(lately.cycles, tracked),
    )


def _stacked(cycles: Indices, rows: list[dict[str, Any]]) -> History:
    return History(cycles, {key: np.array([row[key] for row in rows]) for key in rows[0]})


def _cells_to_track(
    stored: StoredVariable, unmasked: Indices, lately: History, spread: Array
) -> Indices:
    """All of a few; else observed ones that are still uncertain, spaced out."""
    if len(unmasked) <= TRACKED_CELLS + 1:
        return unmasked
    observed = unmasked[np.isin(unmasked + stored.first_cell, lately["cell"])]
    cells = observed if len(observed) else unmasked
    spreads = spread.reshape(-1)[cells]
    cells = cells[spreads >= 0.3 * spreads.max()]
    return np.unique(cells[(2 * np.arange(TRACKED_CELLS) + 1) * len(cells) // (2 * TRACKED_CELLS)])
