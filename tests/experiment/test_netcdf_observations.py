"""From netCDF files to each time's observations."""

import re
import warnings
from datetime import datetime

import numpy as np
import pytest

from pardas.errors import InputError
from pardas.experiment.building.observing.feed import Feed
from pardas.experiment.building.observing.instrument import build_instrument
from pardas.experiment.building.observing.measurements import FileMeasurements
from pardas.experiment.settings.reading import read_source
from pardas.experiment.settings.validation import validated
from pardas.io.observations import reader
from pardas.parallel import team
from pardas.state.cells import Cells
from pardas.state.description import State, Variable
from pardas.state.places import Grid
from tests.runs import WALK

pytestmark = pytest.mark.mpi

AXES = {"lat": np.array([10.0, 0.0]), "lon": np.array([170.0, 180.0, 190.0])}
LAND = np.array([[False, False, True], [False, False, False]])
SST = Variable("sst", Grid(5), Cells(AXES, placed_by=("lat", "lon"), masked=LAND))
SALT = Variable("salt", Grid(6), Cells(AXES, placed_by=("lat", "lon")))
GAIN = Variable("gain", Grid(1), Cells({}))
STATE = 2.0 ** np.arange(11)
HOURS = {"units": "hours since 2020-03-01 06:00"}


@pytest.fixture
def load(workspace):
    def load(content, *overrides, domain=(SST, GAIN), key=True, one_time=False):
        workspace.write("data.csv", content)
        workspace.write("walk.toml", WALK if key else WALK.replace("error_std = 0.5", ""))
        source = read_source(str(workspace.folder / "walk.toml"), overrides, team.Team.of())
        settings = validated(source)
        domain = State(domain)
        width = sum(part.place.size for part in domain if not part.is_parameter)
        instrument = build_instrument(source, settings.observations, np.ones(width))
        settings = settings.model_copy(update={"model": None}) if one_time else settings
        found = FileMeasurements([Feed(source, settings, instrument, domain)], None, team.Team.of())
        found.outside, found.masked = found.dropped["outside"], found.dropped["masked"]
        found.data = [data for _, data in found.stream()]
        state = STATE[None, : domain.width]
        found.predicted = [list(data.operator(state)[0]) for data in found.data]
        return found

    return load


@pytest.fixture
def netcdf(tmp_path):
    """The bytes of a file, from name=(dimensions, raw values, attributes)."""

    def netcdf(format="NETCDF4", **variables):
        with warnings.catch_warnings(action="ignore"):
            from netCDF4 import Dataset
        with Dataset(tmp_path / "data.nc", "w", format=format) as file:
            for name, (dimensions, values, *rest) in variables.items():
                values, attributes = np.asarray(values), dict(*rest)
                for dimension, length in zip(dimensions.split(), values.shape, strict=True):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, length)
                fill = attributes.pop("_FillValue", None)
                made = file.createVariable(name, values.dtype, dimensions.split(), fill_value=fill)
                made[...] = values
                made.setncatts(attributes)
        return (tmp_path / "data.nc").read_bytes()

    return netcdf


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_packed_field_with_a_time_axis(load, netcdf, format):
    packing = {"scale_factor": 0.5, "add_offset": 20.0, "_FillValue": -1}
    content = netcdf(
        format,
        when=("when", [36.0, 0.0], HOURS),
        a=("a", [-180.0, -170.0], {"units": "degrees_east"}),
        b=("b", [0.0, 10.0], {"standard_name": "latitude"}),
        heat=("when a b", np.int16([[[1, 2], [3, -1]], [[5, -1], [7, 8]]]), packing),
        heat_error=("a b", [[1.0, 2.0], [3.0, 4.0]]),
    )
    found = load(content, key=False)
    assert (list(found.times), found.epoch) == ([0, 1.5], datetime(2020, 3, 1, 6))
    assert found.predicted == [[8, 16], [8, 2, 16]]
    assert [list(data.values) for data in found.data] == [[22.5, 23.5], [20.5, 21, 21.5]]
    assert [list(data.errors.std) for data in found.data] == [[1, 3], [1, 2, 3]]
    assert list(found.masked) == [1, 0]
    assert list(load(content, "ensemble.start_time=2020-03-01").times) == [0.25, 1.75]
    with pytest.raises(InputError, match=r"cut short|cannot be read"):
        load(content[:-4])


PLACES = {"lat": ("station", [0.0, 5.0]), "lon": ("station", [175.0, 170.0])}
SAMPLES = {"time": ("obs", [1.0, 2.0, 2.0]), "sst": ("obs", [7.0, 8.0, 9.0])}
LAYOUTS = {
    "points": SAMPLES | {"lat": ("obs", [0.0, 0, 5]), "lon": ("obs", [175.0, 175, 170])},
    "stations": PLACES
    | {"time": ("time", [1.0, 2.0]), "value": ("station time", [[7, 8], [np.nan, 9]])},
    "padded": PLACES
    | {"time": ("station n", [[1, 2], [2, np.nan]]), "sst": ("station n", [[7, 8], [9, np.nan]])},
    "contiguous": PLACES | SAMPLES | {"size": ("station", [2, 1], {"sample_dimension": "obs"})},
    "indexed": PLACES | SAMPLES | {"index": ("obs", [0, 0, 1], {"instance_dimension": "station"})},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_of_stations(load, netcdf, layout):
    found = load(netcdf(**LAYOUTS[layout]))
    assert (list(found.times), found.predicted) == ([1, 2], [[6], [6, 2.5]])
    assert [list(data.values) for data in found.data] == [[7], [8, 9]]


def test_variables_of_a_netcdf_file_are_chosen_by_name(load, netcdf):
    fields = {name: ("j i", np.ones((2, 3))) for name in ("a", "b")}
    both = {"domain": (SST, SALT), "one_time": True}
    found = load(netcdf(**fields), 'observations.variables={b="salt"}', **both)
    assert found.predicted == [list(STATE[5:])]
    with pytest.raises(InputError, match=r"\(a, b\).*observations.variables"):
        load(netcdf(**fields), **both)
    names = np.array([list("salt"), list("sst ")], "S1")
    table = netcdf(variable=("n c", names), index=("n", [1, 3]), value=("n", [0.0, 0.0]))
    assert load(table, **both).predicted == [[64, 4]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": ("obs", [1.0, 2, 2], HOURS | {"calendar": "360_day"})}, "calendar '360_day'"),
        ({"time": ("obs", [1.0, 2, 2], {"units": "months since 2020-01-01"})}, "gives no dates"),
        ({"lat": ("obs", [0.0, 0, 0.1], {"units": "radians"})}, "degrees north or east"),
        ({"lon": ("obs", [175.0] * 3, {"units": "degrees_west"})}, "degrees north or east"),
        ({"time": ("obs", [1, np.nan, 2])}, "observation 1 has no time"),
        ({"time": ("obs", [1.0, -1, 2])}, "before start_time"),
        ({"sst": ("obs", [1, np.inf, 2])}, "observation 1 is infinite"),
        ({"sst": ("obs", np.float32([1, -999.9, 2]))}, "observations.missing_values"),
        ({"sst_error": ("obs", [1.0, 1, 0])}, "observation 2: error_std must be"),
        ({"sst": ("obs n", np.ones((3, 2)))}, "6 values, and the limit is 5"),
    ],
)
def test_bad_netcdf_files_are_refused(load, netcdf, monkeypatch, change, message):
    monkeypatch.setattr(reader, "MAX_VALUES", 5)
    with pytest.raises(InputError, match=rf"data\.csv.*{re.escape(message)}"):
        load(netcdf(**LAYOUTS["points"] | change))
