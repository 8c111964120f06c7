"""The analysis is the same however the files declare the same members and observations."""

import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pardas

# A value in kelvin, metres or days is scale × that + offset in these units.
TEMPERATURES = {"K": (1, 0), "degC": (1, -273.15), "degF": (1.8, -459.67), "mK": (1000, 0)}
LENGTHS = {"m": 1, "cm": 100, "km": 1e-3, "ft": 1 / 0.3048}
CLOCKS = {
    "days since 2020-03-01": (1, 0),
    "hours since 2020-02-28 06:00:00": (24, 42),
    "seconds since 1970-01-01T00:00:00Z": (86400, 18322 * 86400),
    "minutes since 2020-03-01 02:00:00 +01:00": (1440, -60),
}
SHAPE, MEMBERS, COUNT = (3, 4, 5), 5, 30


class Spelling(NamedTuple):
    units: str = "K"
    error_units: str = "K"
    length: str = "m"
    positive: str = "down"
    west: float = 0  # the least longitude of its range
    clock: str = "days since 2020-03-01"
    order: tuple = (0, 1, 2)
    directions: tuple = (1, 1, 1)

    def laid_out(self, values):
        return values[tuple(slice(None, None, way) for way in self.directions)].transpose(
            self.order
        )

    def restored(self, values):
        values = values.transpose(np.argsort(self.order))
        scale, offset = TEMPERATURES[self.units]
        return (values[tuple(slice(None, None, way) for way in self.directions)] - offset) / scale

    def coordinates(self, depth, lat, lon, days):
        z = depth * LENGTHS[self.length] * (1 if self.positive == "down" else -1)
        return {
            "z": (z, {"units": self.length, "positive": self.positive}),
            "lat": (lat, {"units": "degrees_north"}),
            "lon": ((lon - self.west) % 360 + self.west, {"units": "degrees_east"}),
            "time": (np.polyval(CLOCKS[self.clock], days), {"units": self.clock}),
        }


def spellings():
    units, ways = st.sampled_from(list(TEMPERATURES)), st.sampled_from([1, -1])
    return st.builds(
        Spelling,
        units=units,
        error_units=units,
        length=st.sampled_from(list(LENGTHS)),
        positive=st.sampled_from(["down", "up"]),
        west=st.sampled_from([0, -180, -280]),
        clock=st.sampled_from(list(CLOCKS)),
        order=st.permutations(range(3)),
        directions=st.tuples(ways, ways, ways),
    )


def write(path, variables):
    with warnings.catch_warnings(action="ignore"):
        from netCDF4 import Dataset
    with Dataset(path, "w") as file:
        for name, (dimensions, values, attributes) in variables.items():
            for dimension, length in zip(dimensions, np.shape(values), strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            made = file.createVariable(name, "f8", dimensions, fill_value=1e20)
            made[...] = np.ma.masked_invalid(values)
            made.setncatts(attributes)


def write_members(folder, how, is_curved):
    k, j, i = np.indices(SHAPE)
    depth, lat, lon = 4.0 + 10 * k + 3 * k**2, 10.0 + 2 * j, 175.0 + 3 * i
    if is_curved:
        depth, lat, lon = depth * (1 + 0.03 * i), lat + 0.1 * i, lon - 0.2 * j
    names = ("k", "j", "i") if is_curved else ("z", "lat", "lon")
    spans = {"z": (0, 1, 2), "lat": (1, 2), "lon": (1, 2)}
    coordinates = how.coordinates(depth, lat, lon, np.array([2.0]))
    variables = {"time": (["time"], *coordinates.pop("time"))}
    for axis, (name, (values, attributes)) in enumerate(coordinates.items()):
        along = spans[name] if is_curved else (axis,)
        line = how.laid_out(values)[tuple(slice(None) if at in along else 0 for at in how.order)]
        variables[name] = ([names[at] for at in how.order if at in along], line, attributes)
    members = 285 + np.random.default_rng(1).normal(size=(MEMBERS, *SHAPE))
    members[:, 1:, 0, 0] = np.nan
    for number, member in enumerate(np.polyval(TEMPERATURES[how.units], members)):
        dimensions = ["time", *(names[at] for at in how.order)]
        attributes = {"units": how.units, "coordinates": "z lat lon"}
        temp = dimensions, how.laid_out(member)[None], attributes
        write(folder / f"m{number}.nc", variables | {"temp": temp})


def write_observations(folder, how):
    """Profiles at several times. Some are beyond the window, the edges or the floor."""
    rng, shape = np.random.default_rng(2), (COUNT, 1, 4)
    lat, lon, days = rng.uniform((8, 172, 1.3), (18, 190, 2.7), (COUNT, 3)).T
    lat[0], lon[0], days[0] = 10.1, 175.2, 2
    place = [np.broadcast_to(values[:, None, None], shape) for values in (lat, lon, days)]
    arrays = how.coordinates(rng.uniform(0, 50, shape), *place)
    values = np.polyval(TEMPERATURES[how.units], rng.normal(285, 1, shape))
    errors = rng.uniform(0.5, 1, shape) * TEMPERATURES[how.error_units][0]
    arrays["temp"] = values, {"units": how.units, "coordinates": "time z lat lon"}
    arrays["temp_error"] = errors, {"units": how.error_units}
    dimensions = [("profile", "cast", "sample")[at] for at in how.order]
    write(
        folder / "obs.nc",
        {name: (dimensions, how.laid_out(data), rest) for name, (data, rest) in arrays.items()},
    )


def analysis(is_curved, members, observations):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_members(folder, members, is_curved)
        write_observations(folder, observations)
        tables = {
            "ensemble": {"file": str(folder / "m?.nc"), "variables": ["temp"]},
            "observations": {"file": str(folder / "obs.nc"), "window": 1.0},
            "filter": {"name": "letkf", "radius": 900},
        }
        results = pardas.run_experiment(tables, quiet=True)
    fates = [results[f"observations_{fate}"].item() for fate in ("used", "outside", "masked")]
    return fates, np.array([members.restored(member) for member in results.temp_members.values])


@cache
def plain_analysis(is_curved):
    return analysis(is_curved, Spelling(), Spelling())


@pytest.mark.filterwarnings("ignore:.*loses most")
@pytest.mark.parametrize("is_curved", [False, True])
@settings(max_examples=15, deadline=None, derandomize=True)
@given(members=spellings(), observations=spellings())
def test_the_analysis_does_not_depend_on_how_files_are_written(is_curved, members, observations):
    fates, expected = plain_analysis(is_curved)
    assert min(fates) > 0
    found = analysis(is_curved, members, observations)
    assert found[0] == fates
    assert_allclose(found[1], expected, rtol=0, atol=1e-8)
