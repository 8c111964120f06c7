"""What the report shows of a results file: whole series of numbers, and samples of fields."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.cycle.verification import AGE, OBSERVED
from pardas.experiment.running.contents import STATISTICS
from pardas.experiment.running.scores import SCORES
from pardas.io.results.layout import SMOOTHED, SMOOTHED_DONE, SMOOTHED_RMSE
from pardas.io.results.reader import Observable, StoredResults, StoredVariable
from pardas.observations.fates import FATES
from pardas.parallel.partition import spans

MOST_TIMES, MOST_CELLS, MOST_VALUES = 1000, 400, 2**22
MOST_VARIABLES, TRACKED_CELLS, LEAST_COLUMNS = 24, 3, 12
_RECORDS = ("rmse", "choice", "inflation", "particle_ess", "tempering", "passes", "values_clipped")


@dataclass(frozen=True)
class History:
    """Arrays by key, whose first axis runs over these cycles."""

    cycles: Indices
    values: Mapping[str, Array]

    def __getitem__(self, key: str) -> Array:
        return self.values[key]

    def since(self, cycle: int) -> "History":
        return self.at(self.cycles[self.cycles >= cycle])

    def at(self, cycles: Indices) -> "History":
        kept = np.isin(self.cycles, cycles)
        return History(self.cycles[kept], {key: at[kept] for key, at in self.values.items()})


@dataclass(frozen=True)
class VariableDigest:
    stored: StoredVariable
    last: Mapping[str, Array]  # whole fields, at the last cycle
    norms: History  # root mean squares of "spread", "forecast_spread" and a twin's "error"
    sampled_cells: Indices
    sampled: History  # (times, sampled cells)
    tracked_cells: Indices
    tracked: History  # (all stored times, tracked cells); "quantiles" has levels between
    outlook: Mapping[str, Array]  # the same at the leads; empty if there is none
    smoothed_cycle: int | None  # the middle one of those that have smoothed fields, if any do
    smoothed: Mapping[str, Array]  # whole fields, at that cycle


@dataclass(frozen=True)
class Digest:
    attributes: Mapping[str, Any]
    settings: Mapping[str, Any]
    planned: int
    members: int
    times: Array
    epoch: Any  # a datetime, a date of cftime's, or None
    leads: Array
    levels: Array  # of the stored quantiles
    scalars: Mapping[str, Array]
    choices: list[str]
    observed: History  # at all times; of many at a time, a sample
    observed_last: Mapping[str, Array]
    observables: list[Observable]
    columns: list[Mapping[int, str]]  # for each source
    variables: list[VariableDigest]
    variables_left_out: int

    @property
    def done(self) -> int:
        return len(self.times)

    @property
    def burn_in(self) -> int:
        """The cycles that no average counts; none, if they would leave nothing."""
        cycles = int(self.settings.get("twin", {}).get("burn_in", 0))
        cycles = int(self.attributes.get("burn_in", cycles))  # with windows, they are fewer
        return cycles if cycles < self.done else 0

    @property
    def sources(self) -> list[Mapping[str, Any]]:
        return sources_of(self.settings)

    @property
    def is_open_loop(self) -> bool:
        return bool(self.settings["filter"]["name"] == "none")

    def total(self, name: str) -> float:
        return float(np.nansum(self.scalars.get(name, 0)))

    def mean(self, name: str) -> float:
        return float(self.scalars[name][self.burn_in :].mean())


def digest(results: StoredResults, with_variables: bool = True) -> Digest:
    """At least one cycle must be done."""
    settings = tomllib.loads(results.attributes["experiment"])
    columns = _evenly(
        results.width(OBSERVED[0]), max(LEAST_COLUMNS, MOST_VALUES // 4 // results.done)
    )
    observed = History(np.arange(results.done), _observed(results, slice(results.done), columns))
    shown = results.variables[: MOST_VARIABLES * with_variables]
    return Digest(
        attributes=results.attributes,
        settings=settings,
        planned=results.planned,
        members=results.members,
        times=results.times,
        epoch=results.epoch,
        leads=results.read("lead", slice(None)) if "lead" in results else np.empty(0),
        levels=results.read("quantile", slice(None)) if "quantile" in results else np.empty(0),
        scalars={
            name: results.series(name)
            for name in (
                *SCORES,
                *_RECORDS,
                SMOOTHED_RMSE,
                *(f"observations_{fate}" for fate in FATES),
            )
            if name in results
        },
        choices=results.meanings("choice") if "choice" in results else [],
        observed=observed,
        observed_last=_observed(results, results.done - 1),
        observables=results.observables,
        columns=[results.columns(source) for source in range(len(sources_of(settings)))],
        variables=[found for one in shown if (found := _variable(results, one, observed))],
        variables_left_out=len(results.variables) - len(shown),
    )


def sources_of(settings: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    given = settings["observations"]
    return given if isinstance(given, list) else [given]


def _evenly(count: int, most: int) -> slice:
    """At most `most` of `count` rows, ending with the last."""
    step = -(-count // most)
    return slice((count - 1) % step, count, step)


def _observed(results: StoredResults, *index: Any) -> dict[str, Array]:
    """What an earlier release did not store is NaN."""
    lacking = np.full_like(results.read(OBSERVED[0], *index), np.nan)
    ages = results.read(AGE, *index) if AGE in results else np.zeros_like(lacking)
    return {"age": ages} | {
        name.removeprefix("observation_"): results.read(name, *index)
        if name in results
        else lacking
        for name in OBSERVED
    }


def field_cycles(results: StoredResults) -> Indices:
    """The finished cycles whose fields are stored."""
    if "field_time" not in results:
        return np.arange(results.done)
    return np.flatnonzero(np.isin(results.times, results.read("field_time", slice(None))))


def _variable(
    results: StoredResults, stored: StoredVariable, observed: History
) -> VariableDigest | None:
    """None while no field of it is stored."""
    keys, cycles = (*STATISTICS, *SMOOTHED, "truth"), field_cycles(results)
    names = {key: f"{stored.name}_{key}" for key in keys if f"{stored.name}_{key}" in results}
    if not len(cycles):
        return None
    last = {key: results.read(name, len(cycles) - 1) for key, name in names.items()}
    unmasked = np.flatnonzero(np.isfinite(last["mean"]))
    if not len(unmasked):
        return None
    sampled_cells = unmasked[_evenly(len(unmasked), MOST_CELLS)]
    rows = sampled_rows(len(cycles), stored.size)
    norms, sampled = [], []
    for fields in blocks(results, names, rows, stored.size):
        sizes = {key: fields[key] for key in fields if key.endswith("spread")}
        if "truth" in fields:
            error = stored.meaning.difference(fields["mean"], fields["truth"])
            sizes["error"] = fields["error"] = error
            if (smoothed := fields.get("smoothed_mean")) is not None:
                sizes["smoothed_error"] = stored.meaning.difference(smoothed, fields["truth"])
        norms.append({key: np.sqrt(np.mean(at[:, unmasked] ** 2, 1)) for key, at in sizes.items()})
        sampled.append({key: at[:, sampled_cells] for key, at in fields.items()})
    tracked_cells = _cells_to_track(stored, unmasked, observed, last["spread"])

    def at_tracked(prefix: str, count: int | None) -> dict[str, Array]:
        places = [
            np.unravel_index(at, stored.shape) if stored.shape else () for at in tracked_cells
        ]
        return {
            key: np.stack([results.read(name, slice(count), ..., *at) for at in places], axis=-1)
            for key in (*keys, "quantiles")
            if (name := f"{stored.name}_{prefix}{key}") in results
        }

    if (name := f"{stored.name}_quantiles") in results:
        last["quantiles"] = results.read(name, len(cycles) - 1)
    outlook = at_tracked("outlook_", None)
    is_ahead = results.done == results.planned and np.isfinite(outlook.get("mean", np.nan)).any()
    count = int(np.sum(cycles < results.attributes.get(SMOOTHED_DONE, 0)))
    middle = (count - 1) // 2
    return VariableDigest(
        stored,
        last,
        _joined(cycles[rows], norms),
        sampled_cells,
        _joined(cycles[rows], sampled),
        tracked_cells,
        History(cycles, at_tracked("", len(cycles))),
        outlook if is_ahead else {},
        int(cycles[middle]) if count else None,
        {key: results.read(name, middle) for key, name in names.items() if count},
    )


def sampled_rows(count: int, size: int) -> Indices:
    """The rows that are read, of fields with `size` cells."""
    return np.arange(count)[_evenly(count, int(np.clip(8 * MOST_VALUES // size, 2, MOST_TIMES)))]


def blocks(
    results: StoredResults, names: Mapping[str, str], rows: Indices, size: int
) -> Iterator[dict[str, Array]]:
    """(some of the rows, cells), as much as is light to hold."""
    for some in spans(len(rows), max(1, MOST_VALUES // 16 // size)):
        yield {key: results.read(name, rows[some]).reshape(-1, size) for key, name in names.items()}


def _joined(cycles: Indices, parts: list[dict[str, Array]]) -> History:
    """Without a first cycle in which an output is not yet computed."""
    values = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    is_unknown = len(cycles) > 1 and np.isnan(values["spread"][0]).all()
    return History(cycles, values).since(cycles[int(is_unknown)])


def _cells_to_track(
    stored: StoredVariable, unmasked: Indices, data: History, spread: Array
) -> Indices:
    """All of a few; else observed ones that are still uncertain, spaced out."""
    if len(unmasked) <= TRACKED_CELLS + 1:
        return unmasked
    observed = unmasked[np.isin(unmasked + stored.first_cell, data["cell"])]
    cells = observed if len(observed) else unmasked
    spreads = spread.reshape(-1)[cells]
    cells = cells[spreads >= 0.3 * spreads.max()]
    return np.unique(cells[(2 * np.arange(TRACKED_CELLS) + 1) * len(cells) // (2 * TRACKED_CELLS)])
