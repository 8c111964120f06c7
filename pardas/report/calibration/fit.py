"""What the report shows of a calibration's results file."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.io.results.reader import Meaning, StoredResults, StoredVariable
from pardas.report.digest import sources_of

_STAGES = {"prior": "prior_", "posterior": ""}
_MOST_QUANTITIES = 24


@dataclass(frozen=True)
class Unknown:
    """A parameter, or a variable at the start. Its arrays have its shape."""

    stored: StoredVariable
    prior_mean: Array
    prior_spread: Array
    mean: Array
    spread: Array
    truth: Array | None
    members: Mapping[str, Array]  # by stage; empty unless it is a single number
    observed_cells: Indices

    @cached_property
    def is_free(self) -> Any:
        """Not masked, nor fixed. Rounding leaves identical members a spread of about 1e-16."""
        return self.prior_spread > 1e-14 * np.abs(self.prior_mean)

    @property
    def error(self) -> Array:
        return self.stored.meaning.difference(self.mean, self.truth)


@dataclass(frozen=True)
class Fitted:
    """The observations that go by one name."""

    name: str
    meaning: Meaning
    times: Array
    places: Array
    values: Array
    errors: Array
    predicted: Mapping[str, Array]  # by stage, (3, observations): the mean and the band's ends


@dataclass(frozen=True)
class Fit:
    attributes: Mapping[str, Any]
    epoch: Any
    steps: int
    localization: str | None
    unknowns: list[Unknown]
    observed: list[Fitted]
    count: int  # of observations
    fixed: float  # how many combinations of the unknowns the data fix: tr(H P Hᵀ R⁻¹)
    misfits: Array  # (the prior and the finished steps, members); NaN once a member has failed
    failures: Mapping[int, str]

    @property
    def is_finished(self) -> bool:
        return len(self.misfits) > self.steps

    @property
    def survivors(self) -> int:
        return self.misfits.shape[1] - len(self.failures)


def read_fit(results: StoredResults) -> Fit:
    settings = tomllib.loads(results.attributes["experiment"])
    method, errors = settings["calibration"], results.read("observation_error_std")
    unknowns = (_unknown(results, stored) for stored in results.variables)
    failed = results.read("failed_member").astype(int).tolist()
    return Fit(
        attributes=results.attributes,
        epoch=results.epoch,
        steps=int(results.attributes["steps"]),
        localization="distance" if "radius" in method else method.get("localization"),
        unknowns=[one for one in unknowns if one.is_free.any()],
        observed=list(_observed(results, sources_of(settings))),
        count=len(errors),
        fixed=float(np.sum((results.read("predicted_spread") / errors) ** 2)),
        misfits=results.read("misfit"),
        failures=dict(zip(failed, results.texts("failed_cause").tolist(), strict=True)),
    )


def _unknown(results: StoredResults, stored: StoredVariable) -> Unknown:
    def read(key: str) -> Array:
        return results.read(f"{stored.name}_{key}")

    has_members = f"{stored.name}_prior_members" in results
    return Unknown(
        stored,
        read("prior_mean"),
        read("prior_spread"),
        read("mean"),
        read("spread"),
        read("truth") if f"{stored.name}_truth" in results else None,
        {stage: read(f"{prefix}members") for stage, prefix in _STAGES.items() if has_members},
        _nearest_cells(results, stored),
    )


def _nearest_cells(results: StoredResults, stored: StoredVariable) -> Indices:
    """To the observations that lie on a plain grid, whichever variable they observe."""
    is_plain = stored.axes and not stored.positions and {*stored.axes} <= {*"zyx"}
    name = "observation_position"
    if not is_plain or name not in results or results.width(name) != len(stored.axes):
        return np.empty(0, np.intp)
    places, axes = np.unique(results.read(name), axis=0), list(stored.axes.values())
    low, high = np.array([(axis.min(), axis.max()) for axis in axes]).T
    places = places[((places >= low) & (places <= high)).all(axis=1)]
    index = [
        np.rint(np.interp(along, np.sort(axis), np.argsort(axis))).astype(np.intp)
        for along, axis in zip(places.T, axes, strict=True)
    ]
    return np.unique(np.ravel_multi_index(index, stored.shape))


def _observed(results: StoredResults, sources: list[Mapping[str, Any]]) -> Iterator[Fitted]:
    keys = ("source", "time", "index", "value", "error_std")
    source, *columns = (results.read(f"observation_{key}") for key in keys)
    names, variables = (results.texts(f"observation_{key}") for key in ("name", "variable"))
    predicted = {
        stage: np.array([results.read(f"predicted_{at}{key}") for key in ("mean", "low", "high")])
        for stage, at in _STAGES.items()
    }
    known = {one.name: one for one in results.observables}
    for number, given in enumerate(sources):
        own, is_direct = source == number, given.get("operator", "identity") == "identity"
        # Many columns go by their variable, and many outputs of a function go together.
        titles = names if len({*names[own]}) <= _MOST_QUANTITIES else variables
        for title in dict.fromkeys(titles[own].tolist()):
            kept = own & (titles == title)
            times, places, values, errors = (column[kept] for column in columns)
            seen = known.get(variables[kept][0])
            yield Fitted(
                (title or "outputs") + f", source {number + 1}" * (len(sources) > 1),
                seen.meaning if seen and is_direct else Meaning(given.get("units", "")),
                times,
                places.astype(np.intp) - (seen.cells.start if seen else 0),
                values,
                errors,
                {stage: rows[:, kept] for stage, rows in predicted.items()},
            )
