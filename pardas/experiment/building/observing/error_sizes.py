"""The keys `error_std` and `error_floor`: errors that are fixed, or shares of the values."""

from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array, Indices, as_share
from pardas.experiment.building.initial import one_each
from pardas.experiment.settings.schema import ObservationsTable


@dataclass(frozen=True)
class ErrorSizes:
    fixed: Array
    shares: Array
    floor: float

    @staticmethod
    def of(keys: ObservationsTable, count: int, things: str) -> "ErrorSizes":
        """One for each of `count` things."""
        given = keys.error_std if isinstance(keys.error_std, list) else [keys.error_std]
        columns = (
            [0 if isinstance(one, str) else one for one in given],
            [as_share(one) or 0 for one in given],
        )
        fixed, shares = (
            one_each(column if isinstance(keys.error_std, list) else column[0], count, things)
            for column in columns
        )
        return ErrorSizes(fixed, shares, keys.error_floor or 0.0)

    def __getitem__(self, which: Indices) -> "ErrorSizes":
        return ErrorSizes(self.fixed[which], self.shares[which], self.floor)

    def at(self, values: Array) -> Array:
        return np.maximum(self.fixed + self.shares * np.abs(values), self.floor)
