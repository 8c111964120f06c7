"""The first forecast beside each source's data, where a mistake of units or place shows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array
from pardas.cycle.loop import Collector
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, warn
from pardas.experiment.building.observing.feed import Feed
from pardas.io.cf.units import Conversion, conversion, is_stated
from pardas.observations.observations import Observations
from pardas.observations.operators import IndexOperator, MatrixOperator, unrecorded

# In standard deviations of the forecast and the error together, as medians.
FAR, ODD, NEAR = 10.0, 3.0, 2.5
_MOST_COMPARED = 10_000
_USUAL_UNITS = (
    "K degC degF Pa hPa kPa bar mm cm m km in ft m3/s l/s ft3/s m/s cm/s km/h knot % 1 g/kg "
    "mm/day mm/h degree rad"
)
_USUAL_SLIPS = {
    "kelvin against Celsius": Conversion(1, -273.15),
    "Celsius against kelvin": Conversion(1, 273.15),
    **{
        f"units that differ by a factor of {10**power}": Conversion(10.0**-power)
        for power in (1, 2, 3)
    },
    **{
        f"units that differ by a factor of {10.0**-power:g}": Conversion(10.0**power)
        for power in (1, 2, 3)
    },
}


@dataclass(frozen=True)
class Misfit:
    feed: Feed
    variable: str
    units: str
    values: Array
    error_std: Array
    forecast: Array
    spread: Array

    def distance(self, change: Conversion | None = None) -> float:
        change = change or Conversion()
        width = np.hypot(self.spread, self.error_std * min(1, change.scale))
        with np.errstate(all="ignore"):
            distances = np.abs(change(self.values) - self.forecast) / width
        return float(np.quantile(distances, 0.5, method="lower"))

    def __str__(self) -> str:
        about = f" on {self.variable}" * bool(self.variable)
        units = f" {self.units}" * bool(self.units)
        return (
            f"{self.feed.name}{about}: the data average {self.values.mean():.5g} and the forecast "
            f"{self.forecast.mean():.5g}{units}; they are typically "
            f"{self.distance():.3g} standard deviations apart"
        )

    def advice(self) -> str:
        """A change of units that would bring the two together, if there is one."""
        changes = dict(self._other_units()) if is_stated(self.units) else _USUAL_SLIPS
        changes = {name: change for name, change in changes.items() if self._has_size(change)}
        best = min(changes, key=lambda name: self.distance(changes[name]), default=None)
        if best is None or not self.distance(changes[best]) < min(NEAR, self.distance() / 3):
            return ""
        if is_stated(self.units):
            return f'They agree if the data are in {best}: if so, set observations.units = "{best}"'
        return f"This looks like {best}; state the units of the state, and observations.units"

    def _has_size(self, change: Conversion) -> bool:
        """A small enough factor brings any data near a forecast of about 0, and proves nothing."""
        size, wanted = np.abs(change(self.values)).mean(), np.abs(self.forecast).mean()
        return bool(change.offset) or (wanted > self.spread.mean() and 0.5 < size / wanted < 2)

    def _other_units(self) -> Iterator[tuple[str, Conversion]]:
        for units in _USUAL_UNITS.split():
            try:
                yield units, conversion(units, self.units)
            except InputError:
                continue

    def warn_if_beyond(self, distance: float) -> None:
        if self.distance() > distance and ((advice := self.advice()) or self.distance() > FAR):
            otherwise = "Check the data's units, places and times, and error_std"
            warn(f"{self}. {advice or otherwise}")


def misfits(forecast: Ensemble, data: Observations, feeds: Sequence[Feed]) -> Iterator[Misfit]:
    """Collective. One for each source and observed variable."""
    for number in np.unique(data.tags.get("source", [])):
        feed, rows = feeds[number], np.flatnonzero(data.tags["source"] == number)
        own = data.select(rows[:: -(-len(rows) // _MOST_COMPARED)])
        with forecast.team.together():
            block = own.operator(forecast.local) if len(forecast.local) else np.empty((0, len(own)))
        with np.errstate(all="ignore"):  # the analysis says what is wrong with such predictions
            mean, spread = forecast.with_local(block).moments()
        owners, operator = np.full(len(own), -1), unrecorded(own.operator)
        if isinstance(operator, IndexOperator):
            owners = feed.state.owners(operator.entries)
        elif isinstance(operator, MatrixOperator):
            owners = feed.state.owners(np.ravel(operator.matrix.argmax(axis=1)))
        for owner in np.unique(owners):
            part, at = feed.state.variables[owner], owners == owner
            name, units = (part.name, part.units) if owner >= 0 else ("", "")
            yield Misfit(
                feed, name, units, own.values[at], own.errors.std[at], mean[at], spread[at]
            )


class FirstMisfits(Collector):
    """Warns when a source's first data are far from the forecast."""

    def __init__(self, feeds: Sequence[Feed]) -> None:
        self._feeds, self._unseen = feeds, {*range(len(feeds))}

    def given(self, members: Ensemble, data: Observations) -> None:
        if self._unseen:
            new = np.flatnonzero(np.isin(data.tags.get("source", []), [*self._unseen]))
            if len(new):
                self._unseen -= {*data.tags["source"][new].tolist()}
                for misfit in misfits(members, data.select(new), self._feeds):
                    misfit.warn_if_beyond(FAR)
