"""The verified observations, sorted into what a reader would call by one name."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from pardas.arrays import Array, Indices
from pardas.io.results.reader import Meaning, Observable
from pardas.observations.likelihoods import COUNTED
from pardas.report.bands import from_moments
from pardas.report.digest import Digest

# Up to this many places of one variable, or outputs of one function, are scored each by itself.
_FEW_PLACES, _FEW_NAMED = 4, 12


@dataclass(frozen=True)
class Quantity:
    """Its arrays have an item for each observation, in the order of time."""

    name: str
    models_name: str  # what the model calls it, if the data call it otherwise
    meaning: Meaning
    variable: str | None  # whose values these are
    cycles: Indices
    places: Indices  # cells of the variable, or outputs of the function
    values: Mapping[str, Array]  # as in `Digest.observed`, and "persistence"
    is_count: bool

    def __getitem__(self, key: str) -> Array:
        return self.values[key]

    def select(self, kept: np.ndarray) -> "Quantity":
        values = {key: at[kept] for key, at in self.values.items()}
        return replace(self, cycles=self.cycles[kept], places=self.places[kept], values=values)


def quantities(run: Digest) -> list[Quantity]:
    cycles, columns = known = np.nonzero(np.isfinite(run.observed["value"]))
    values = {key: at[known] for key, at in run.observed.values.items()}
    # Earlier releases stored no index; what had no cell is told apart by its position.
    index = np.where(np.isnan(values["index"]), values["cell"], values["index"])
    index = np.where(np.isnan(index), columns, index).astype(np.intp)
    everything = Quantity("", "", Meaning(), None, cycles, index, values, False)
    found = [
        (source, one)
        for source in range(len(run.sources))
        for one in _of_source(
            run, source, everything.select(np.nan_to_num(values["source"]) == source)
        )
    ]
    uses = Counter(one.name for _, one in found)
    return [
        _completed(one if uses[one.name] == 1 else replace(one, name=_apart(run, source, one)))
        for source, one in found
    ]


def _apart(run: Digest, source: int, one: Quantity) -> str:
    files = [PurePath(keys.get("file", "")).name for keys in run.sources]
    return f"{one.name}, {files[source] if len({*files}) == len(files) else f'source {source + 1}'}"


def _of_source(run: Digest, source: int, data: Quantity) -> Iterator[Quantity]:
    keys, columns = run.sources[source], run.columns[source]
    operator = keys.get("operator", "identity")
    data = replace(data, is_count=keys.get("likelihood") in COUNTED)
    is_function, is_direct = operator not in ("identity", "log-abs"), operator == "identity"
    plain = Meaning(keys.get("units", ""))
    function = operator.rpartition(":")[2]
    outputs = Observable(function, range(data.places.max(initial=0) + 1), plain)
    for seen in [outputs] if is_function else run.observables:
        own = data.select((data.places >= seen.cells.start) & (data.places < seen.cells.stop))
        name = seen.name if is_direct or is_function else f"log |{seen.name}|"
        own = replace(
            own,
            name=name,
            meaning=seen.meaning if is_direct else plain,
            variable=seen.name if is_direct else None,
            places=own.places - seen.cells.start,
        )
        places = np.unique(own.places).tolist()
        if len(places) > (_FEW_NAMED if columns or is_function else _FEW_PLACES) or (
            len(places) > 1 and len(own.places) < 3 * len(places) and not (columns or is_function)
        ):
            yield own
            continue
        for place in places:
            models = name if len(seen.cells) == 1 else f"{name}[{place}]"
            called = columns.get(seen.cells.start + place, models)
            is_telling = seen.name != "state" and not is_function and models != called
            models = models if is_telling else ""
            yield replace(own.select(own.places == place), name=called, models_name=models)


def _completed(one: Quantity) -> Quantity:
    """With a band where none is stored, and with persistence."""
    values, meaning = dict(one.values), one.meaning
    if one.is_count:
        meaning = replace(meaning, limits=(0.0, np.inf))
    spread = np.hypot(one["forecast_spread"], one["error_std"])
    lacking = np.isnan(one["low"]) & ~np.isnan(one["rank"])
    guessed = from_moments(one["forecast_mean"][lacking], spread[lacking], Meaning())
    # An error may carry a datum past its variable's bound; unless one has, no band goes there.
    low, high = Meaning().limits if meaning.period else meaning.limits
    low, high = (
        low if one["value"].min() >= low else -np.inf,
        high if one["value"].max() <= high else np.inf,
    )
    for key, ends in zip(("low", "high"), guessed, strict=True):
        values[key] = values[key].copy()
        values[key][lacking] = ends
        values[key] = values[key].clip(low, high)
    return replace(one, meaning=meaning, values=values | {"persistence": _persistence(one)})


def _persistence(one: Quantity) -> Array:
    """The value that was last observed in the same place, in an earlier cycle."""
    order = np.lexsort((-one["age"], one.cycles, one.places))
    places, cycles = one.places[order], one.cycles[order]
    is_first = np.r_[True, (np.diff(places) != 0) | (np.diff(cycles) != 0)]
    before = np.maximum.accumulate(np.where(is_first, np.arange(len(order)), 0)) - 1
    found = np.empty(len(order))
    found[order] = np.where(
        (before >= 0) & (places[before] == places), one["value"][order][before], np.nan
    )
    return found
