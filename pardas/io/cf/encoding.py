"""Between stored values and physical ones: fill values, valid ranges and packing, as in CF."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.cf.files import Stored


class Encoding:
    def __init__(self, stored: Stored) -> None:
        self._stored = stored
        self._file_type = np.dtype(stored.data.dtype).newbyteorder("=")
        unsigned = self._file_type.kind == "i" and stored.text("_Unsigned").lower() == "true"
        self._type = np.dtype(f"u{self._file_type.itemsize}") if unsigned else self._file_type
        self._is_float = self._type.kind == "f"
        self._scale = float(next(iter(self._numbers("scale_factor")), 1))
        self._offset = float(next(iter(self._numbers("add_offset")), 0))
        if self._scale == 0 or not math.isfinite(self._scale + self._offset):
            raise InputError(f"{stored.name!r} has an unusable scale_factor or add_offset")
        self._is_packed = (self._scale, self._offset) != (1, 0)
        self._fills = np.union1d(self._marks("_FillValue"), self._marks("missing_value"))
        self._low, self._high = self._valid_range()

    def _numbers(self, name: str) -> NDArray[Any]:
        values = np.ravel(self._stored.attributes.get(name, []))
        try:
            return values if values.dtype.kind in "iuf" else values.astype(np.float64)
        except (TypeError, ValueError):
            raise InputError(f"the {name} of {self._stored.name!r} is not a number") from None

    def _as_stored(self, values: NDArray[Any]) -> NDArray[Any]:
        if self._type != self._file_type and values.dtype.kind == "i":
            return values.astype(self._file_type).view(self._type)
        return values

    def _marks(self, name: str) -> NDArray[Any]:
        values = self._as_stored(self._numbers(name))
        with np.errstate(all="ignore"):
            if not self._is_float:
                return values.astype(self._type)[values.astype(self._type) == values]
            # The attribute and the data often differ in precision, and 1e20 is not exact in either.
            single = values.astype(np.float32)
            spelt = [float(str(value)) for value in single]
            marks = np.concatenate([values, single, spelt]).astype(self._type)
        return marks[np.isfinite(marks) | np.isinf(np.tile(values, 3))]

    def _valid_range(self) -> tuple[float, float]:
        """In stored units."""
        limits = [-math.inf, math.inf]
        both = self._numbers("valid_range")
        given = [both[:1], both[1:2]] if len(both) == 2 else []
        for side, values in enumerate(given or map(self._numbers, ("valid_min", "valid_max"))):
            if not len(values):
                continue
            limit = float(self._as_stored(values)[0])
            if values.dtype.kind == "f" and not self._is_float:  # then it is in physical units
                limit = float(np.rint((limit - self._offset) / self._scale))
                side = side if self._scale > 0 else 1 - side
            elif self._is_float and abs(limit) <= float(np.finfo(self._type).max):
                limit = float(self._type.type(limit))
            limits[side] = limit
        return limits[0], limits[1]

    def decode(self, raw: NDArray[Any], out: Array | None = None) -> Array:
        """Physical values, with NaN for those that are missing."""
        raw = np.asarray(raw, self._file_type).view(self._type)
        values = np.empty(raw.shape) if out is None else out
        with np.errstate(invalid="ignore"):
            values[...] = raw
        for fill in self._fills:
            values[raw == fill] = np.nan
        if (self._low, self._high) != (-math.inf, math.inf):
            values[(values < self._low) | (values > self._high)] = np.nan
        if self._is_packed:
            values *= self._scale
            values += self._offset
        return values

    def encode(
        self, values: Array, bounds: tuple[float, float] = (-math.inf, math.inf)
    ) -> tuple[NDArray[Any], int]:
        """The nearest stored values that do not mean "missing", and how many were out of range.

        Rounding takes none of them past `bounds`.
        """
        exact = (values - self._offset) / self._scale if self._is_packed else values
        wanted = exact if self._is_float else np.rint(exact)
        low, high = self._storable()
        clipped = (wanted < low) | (wanted > high)
        first, last = sorted(self._within(bounds[side], 1 - 2 * side) for side in (0, 1))
        low, high = np.clip([first, last], low, high)
        raw = np.clip(wanted, low, high).astype(self._type)
        for fill in self._fills:
            if not (hit := raw == fill).any():
                continue
            below, above = self._beside(fill, -1, low), self._beside(fill, 1, high)
            if below is None or above is None:
                raw[hit], clipped[hit] = above if below is None else below, True
            else:
                raw[hit] = np.where(exact[hit] < (float(below) + float(above)) / 2, below, above)
        return raw.view(self._file_type), int(np.count_nonzero(clipped))

    def _within(self, bound: float, inward: int) -> float:
        """The stored number nearest to a bound that does not decode to beyond it."""
        exact, step = (bound - self._offset) / self._scale, inward * np.sign(self._scale)
        with np.errstate(over="ignore"):
            stored = self._type.type(exact) if self._is_float else np.rint(exact)
        if (
            math.isfinite(stored)
            and inward * (float(stored) * self._scale + self._offset - bound) < 0
        ):
            far = type(stored)(step * math.inf)
            stored = np.nextafter(stored, far) if self._is_float else stored + step
        return float(stored)

    def _storable(self) -> tuple[float, float]:
        if self._is_float:
            most = float(np.finfo(self._type).max)
            return max(self._low, -most), min(self._high, most)
        whole = np.iinfo(self._type)
        # The largest 64-bit integers round up as floats, and would then wrap.
        most = whole.max if whole.bits < 64 else math.nextafter(whole.max, 0)
        return max(self._low, whole.min), min(self._high, most)

    def _beside(self, value: Any, step: int, limit: float) -> Any:
        """The next value in one direction that is no fill value, if there is one within range."""
        while value in self._fills:
            if step * float(value) >= step * limit:
                return None
            if self._is_float:
                value = np.nextafter(value, self._type.type(step * math.inf))
            else:
                value = self._type.type(int(value) + step)
        return value
