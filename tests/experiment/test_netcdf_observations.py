"""From netCDF files to each time's observations, and the table that is read on the way."""

import re
import warnings
from datetime import datetime

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pardas.errors import FilterWarning, InputError
from pardas.experiment.building.observing.feed import Feed
from pardas.experiment.building.observing.instrument import build_instrument
from pardas.experiment.building.observing.measurements import FileMeasurements
from pardas.experiment.settings.reading import read_source
from pardas.experiment.settings.validation import validated
from pardas.io.observations import netcdf_parts, read_netcdf, reader, sampling
from pardas.io.observed import Choices
from pardas.io.tables import TableOptions
from pardas.parallel.team import Team
from pardas.state.cells import Cells
from pardas.state.description import State, Variable
from pardas.state.places import Grid
from tests.runs import WALK

AXES = {"lat": np.array([10.0, 0.0]), "lon": np.array([170.0, 180.0, 190.0])}
LAND = np.array([[False, False, True], [False, False, False]])
SST = Variable("sst", Grid(5), Cells(AXES, placed_by=("lat", "lon"), masked=LAND), units="degC")
SALT = Variable("salt", Grid(6), Cells(AXES, placed_by=("lat", "lon")))
STATE = 2.0 ** np.arange(11)
HOURS = {"units": "hours since 2020-03-01 06:00"}
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
NAN = np.nan

PLACES = {"lat": ("station", [0.0, 5.0]), "lon": ("station", [175.0, 170.0])}
SAMPLES = {"time": ("obs", [1.0, 2.0, 2.0]), "sst": ("obs", [7.0, 8.0, 9.0])}
POINTS = SAMPLES | {"lat": ("obs", [0.0, 0, 5]), "lon": ("obs", [175.0, 175, 170])}
DATED = POINTS | {"time": ("obs", [1.0, 2, 2], HOURS)}
LAYOUTS = {
    "points": POINTS,
    "stations": PLACES
    | {"time": ("time", [1.0, 2.0]), "value": ("station time", [[7, 8], [NAN, 9]])},
    "padded": PLACES
    | {"time": ("station n", [[1, 2], [2, NAN]]), "sst": ("station n", [[7, 8], [9, NAN]])},
    "contiguous": PLACES | SAMPLES | {"size": ("station", [2, 1], {"sample_dimension": "obs"})},
    "indexed": PLACES | SAMPLES | {"index": ("obs", [0, 0, 1], {"instance_dimension": "station"})},
    "nested": PLACES
    | {
        "sst": SAMPLES["sst"],
        "time": ("cast", [1.0, 9, 2, 2]),
        "size": ("cast", [1, 0, 1, 1], {"sample_dimension": "obs"}),
        "owner": ("cast", [0, 1, 0, 1], {"instance_dimension": "station"}),
    },
}


def chars(*rows):
    return np.array([list(row) for row in rows], "S1")


@pytest.fixture
def netcdf(tmp_path):
    """A file's path, from {name: (dimensions, raw values, attributes)}."""

    def netcdf(variables, format="NETCDF4"):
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
        return tmp_path / "data.nc"

    return netcdf


@pytest.fixture
def read(netcdf):
    def read(content, variables=None, missing_values=None, **keys):
        options = TableOptions(missing_values=missing_values)
        return read_netcdf(netcdf(content), variables, {"sst": (2, 3)}, options, Choices(**keys))

    return read


@pytest.fixture
def load(workspace, netcdf):
    def load(content, *overrides, domain=(SST,), one_time=False, format="NETCDF4", cut=None):
        workspace.write("data.csv", netcdf(content, format).read_bytes()[:cut])
        workspace.write("walk.toml", WALK)
        source = read_source(str(workspace.folder / "walk.toml"), overrides, Team.of())
        keys, state = validated(source), State(domain)
        instrument = build_instrument(source, keys.observations, np.ones(state.width))
        keys = keys.model_copy(update={"model": None}) if one_time else keys
        found = FileMeasurements([Feed(source, keys, instrument, state)], None, Team.of())
        found.data = [data for _, data in found.stream()]
        found.predicted = [list(d.operator(STATE[None, : state.width])[0]) for d in found.data]
        found.values = [list(data.values) for data in found.data]
        found.std = [list(data.errors.std) for data in found.data]
        return found

    return load


def dates(table):
    return [str(table.times.moment(row)) for row in range(len(table.value))]


@pytest.mark.mpi
@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_packed_field_with_a_time_axis(load, format):
    packing = {"scale_factor": 0.5, "add_offset": 20.0, "_FillValue": -1}
    content = {
        "when": ("when", [36.0, 0.0], HOURS),
        "a": ("a", [180.0, 170.0], {"units": "degrees_west"}),
        "b": ("b", np.radians([0.0, 10.0]), {"standard_name": "latitude", "units": "radians"}),
        "heat": ("when a b", np.int16([[[1, 2], [3, -1]], [[5, -1], [7, 8]]]), packing),
        "heat_error": ("a b", [[1.0, 2.0], [3.0, 4.0]]),
    }
    found = load(content, format=format)
    assert (list(found.times), found.epoch) == ([0, 1.5], datetime(2020, 3, 1, 6))
    assert_allclose(np.concatenate(found.predicted), [8, 16, 8, 2, 16])
    assert (found.values, found.std) == ([[22.5, 23.5], [20.5, 21, 21.5]], [[1, 3], [1, 2, 3]])
    assert list(found.dropped["masked"]) == [1, 0]
    assert list(load(content, "ensemble.start_time=2020-03-01").times) == [0.25, 1.75]
    with pytest.raises(InputError, match="truncated"):
        load(content, format=format, cut=-4)


@pytest.mark.mpi
@pytest.mark.parametrize("most", [100, 2], ids=["whole", "in parts"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_of_stations(load, monkeypatch, layout, most):
    monkeypatch.setattr(reader, "MAX_VALUES", most)
    found = load(LAYOUTS[layout])
    assert (list(found.times), found.predicted) == ([1, 2], [[6], [6, 2.5]])
    assert found.values == [[7], [8, 9]]


@pytest.mark.mpi
def test_variables_are_chosen_by_name(load):
    fields = {name: ("j i", np.ones((2, 3))) for name in ("a", "b")}
    both = {"domain": (SST, SALT), "one_time": True}
    found = load(fields, 'observations.variables={b="salt"}', **both)
    assert found.predicted == [list(STATE[5:])]
    with pytest.raises(InputError, match=r"\(a, b\).*observations.variables"):
        load(fields, **both)
    for names in (("n c", chars("salt", "sst ")), ("n", ["salt", "sst"])):
        table = {"variable": names, "index": ("n", [1, 3]), "value": ("n", [0.0, 0.0])}
        assert load(table, **both).predicted == [[64, 4]]
    other = POINTS | {"heat": ("obs", [1.0, 2, 3])}
    assert load(other, "observations.value_column=heat").values == [[1], [2, 3]]


@pytest.mark.mpi
def test_values_and_variances_come_in_the_units_of_the_state(load):
    hot = {"sst": ("obs", [32.0, 50, 212], {"units": "degF"})}
    found = load(POINTS | hot | {"sst_error": ("obs", [0.04, 1, NAN], {"units": "K2"})})
    assert_allclose(np.concatenate(found.values), [0, 10, 100], atol=1e-10)
    assert_allclose(np.concatenate(found.std), [0.2, 1, 0.5 * 5 / 9])


@pytest.mark.mpi
def test_tiny_errors_of_the_file_win_with_a_warning(load):
    content = POINTS | {"sst_error": ("obs", [0.002] * 3)}
    with pytest.warns(FilterWarning, match="under a tenth.*error_from = false"):
        assert load(content).std[0] == [0.002]
    assert load(content, "observations.error_from=sst_error").std[0] == [0.002]
    assert load(content, "observations.error_from=false").std[0] == [0.5]


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["time", "lat"])
def test_a_sample_without_a_time_or_place_is_missing(load, name):
    found = load(POINTS | {name: ("obs", np.where([0, 1, 0], NAN, POINTS[name][1]))})
    assert found.values == [[7], [9]]
    assert sum(data.missing for data in found.data) == 1


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": ("obs", [1.0, 2, 2], {"units": "months since 2020-01-01"})}, "no fixed length"),
        ({"time": ("obs", [1.0, 2, 2], {"units": "days since May 2020"})}, "are not like"),
        ({"time": ("obs", ["3/4/2020"] * 3)}, "which is no date"),
        ({"time": ("obs", [1.0, -1, 2])}, "before start_time"),
        ({"lat": ("obs", [0.0, 0, 1], {"units": "km"})}, "must be an angle"),
        ({"sst": ("obs", [1, np.inf, 2])}, "observation 1 is infinite"),
        ({"sst": ("obs", np.float32([1, -999.9, 2]))}, "observations.missing_values"),
        ({"sst_error": ("obs", [1.0, 1, 0])}, "observation 2: error_std must be"),
        ({"error_variance": ("obs", [1.0, 1, -4])}, "observation 2: error_std must be"),
        ({"sst_error": SAMPLES["sst"], "sst_std": SAMPLES["sst"]}, "observations.error_from"),
        ({"sst": ("obs n", np.ones((3, 6)))}, "over 5 values at one time"),
        ({"a": DATED["time"], "b": DATED["time"]}, "observations.time_column"),
    ],
)
def test_bad_files_are_refused_on_every_rank(load, monkeypatch, change, message):
    monkeypatch.setattr(reader, "MAX_VALUES", 5)
    with pytest.raises(InputError, match=rf"data\.csv.*{re.escape(message)}"):
        load(POINTS | change)


@pytest.mark.parametrize(
    ("time", "first"),
    [
        (("obs", [6] * 3, {"units": "hours since 2020-01-01 06"}), "2020-01-01 12:00:00"),
        (("", 6, {"units": "hours since 2020-01-01 06:00 EST"}), "2020-01-01 17:00:00"),
        (("", 29.5, {"units": "d since 2001-02-01", "calendar": "360_day"}), "2001-02-30 12:00:00"),
        (("", 1, {"units": "days since 2004-02-28", "calendar": "noleap"}), "2004-03-01 00:00:00"),
        (("", 1577836800 * 10**9, {"units": "ns since 1970-01-01"}), "2020-01-01 00:00:00"),
        (("obs", ["2020-01-01T06:00+02:00"] * 3), "2020-01-01 04:00:00"),
        (("obs c", chars(*["20200102030405"] * 3)), "2020-01-02 03:04:05"),
    ],
)
def test_times(read, time, first):
    assert dates(read(POINTS | {"time": time}))[0] == first


def test_the_valid_time_beats_that_of_the_forecast(read):
    content = POINTS | {
        "time": ("", 0, HOURS | {"standard_name": "forecast_reference_time"}),
        "valid_time": ("", 6, HOURS | {"standard_name": "time"}),
    }
    assert dates(read(content))[0] == "2020-03-01 12:00:00"


def test_time_column_adds_offsets_or_joins_parts(read):
    content = POINTS | {"time": ("", 0, HOURS), "sst_dtime": ("obs", [0, 1, 90], {"units": "min"})}
    assert '["time", "sst_dtime"]' in read(content).doubts[0]
    table = read(content, time_column=["time", "sst_dtime"])
    assert [date[11:16] for date in dates(table)] == ["06:00", "06:01", "07:30"]
    assert not table.doubts
    parts = {"yy": ("", 2020), "mo": ("", 2), "dd": ("obs", [28, 29, 29]), "hh": ("", 1.5)}
    assert dates(read(POINTS | parts, time_column=list(parts)))[1] == "2020-02-29 01:30:00"
    with pytest.raises(InputError, match="2020-2-30, which is no date"):
        read(POINTS | parts | {"dd": ("", 30)}, time_column=list(parts))


DBAR = {"units": "decibar", "axis": "Z"}
ARGO = {
    "JULD": ("P", [0.0, 24], HOURS | {"standard_name": "time"}),
    "JULD_LOCATION": ("P", [1.0, 25], HOURS),
    "LATITUDE": ("P", [1.0, 2], NORTH),
    "LONGITUDE": ("P", [3.0, 4], EAST),
    "POSITION_QC": ("P", chars("14")[0]),
    "PRES": ("P L", [[5.0, 50], [6, 60]], DBAR),
    "PRES_ADJUSTED": ("P L", [[4.0, 49], [5, 59]], DBAR),
    "TEMP": ("P L", [[9.0, 8], [7, 6]]),
    "TEMP_QC": ("P L", chars("11", "11")),
    "TEMP_ADJUSTED": ("P L", [[9.1, 8.1], [7.1, 6.1]]),
    "TEMP_ADJUSTED_QC": ("P L", chars("14", "2 ")),
    "TEMP_ADJUSTED_ERROR": ("P L", np.full((2, 2), 0.002)),
}


@pytest.mark.parametrize("pressure", [DBAR, {"units": "decibar"}])
def test_argo_profiles(read, pressure):
    content = ARGO | {name: (*ARGO[name][:2], pressure) for name in ("PRES", "PRES_ADJUSTED")}
    raw, adjusted = (read(content, {name: "sst"}) for name in ("TEMP", "TEMP_ADJUSTED"))
    assert (list(raw.coordinates["z"]), raw.error_std) == ([5, 50, 6, 60], None)
    assert (list(adjusted.coordinates["z"]), adjusted.error_std[0]) == ([4, 49, 5, 59], 0.002)
    assert (adjusted.time_name, adjusted.measures["z"].positive) == ("JULD", "down")
    assert "TEMP_ADJUSTED_QC" in adjusted.doubts[0]
    assert "POSITION_QC" in adjusted.doubts[1]


def test_the_flags_of_one_variable_do_not_judge_another(read):
    keep = {"TEMP_QC": ["1"], "TEMP_ADJUSTED_QC": [1, 2], "POSITION_QC": [1]}
    table = read(ARGO, {"TEMP": "a", "TEMP_ADJUSTED": "b"}, keep=keep)
    assert_array_equal(table.flagged, [0, 0, 1, 1, 0, 1, 1, 1])
    assert not table.doubts


@pytest.mark.parametrize(
    ("attributes", "wanted", "flagged"),
    [
        ({}, [5, 0], [0, 1, 0]),
        ({"_FillValue": 0}, [0], [1, 1, 0]),
        ({"flag_values": [0, 1, 5], "flag_meanings": "none bad best"}, ["best"], [0, 1, 1]),
        ({"flag_values": "0, 1, 5", "flag_meanings": "none bad best"}, ["bad", 0], [1, 0, 0]),
        ({"flag_masks": [1, 4], "flag_meanings": "sea day"}, ["sea"], [0, 0, 1]),
    ],
)
def test_keep(read, attributes, wanted, flagged):
    content = POINTS | {"quality_level": ("obs", [5, 1, 0], attributes)}
    assert "observations.keep" in read(content).doubts[0]
    assert_array_equal(read(content, keep={"quality_level": wanted}).flagged, flagged)
    with pytest.raises(InputError, match="has no flag 'bset'"):
        read(content, keep={"quality_level": ["bset"]})
    with pytest.raises(InputError, match="did you mean 'quality_level'"):
        read(content, keep={"quality_levl": wanted})


@pytest.mark.parametrize("spelling", ["{0}/{1}", "{1}@{0}"])
def test_ioda_groups(read, spelling):
    content = {
        spelling.format(*name.split("/")): ("Location", *rest)
        for name, rest in {
            "MetaData/latitude": [[1.0, 2]],
            "MetaData/longitude": [[3.0, 4]],
            "MetaData/pressure": [[850.0, 500], {"units": "hPa"}],
            "MetaData/dateTime": [[0, 0], HOURS],
            "ObsValue/sst": [[5.0, 6]],
            "ObsError/sst": [[0.2, 0.3]],
            "PreQC/sst": [[0, 9]],
            "ObsValue/height": [[10.0, 20], {"units": "m"}],
        }.items()
    }
    table = read(content, keep={"PreQC": [0]})
    found = [table.value, table.error_std, table.flagged, *table.coordinates.values()]
    assert_array_equal(found, [[5, 6], [0.2, 0.3], [0, 1], [1, 2], [3, 4], [850, 500]])
    assert dates(table)[0] == "2020-03-01 06:00:00"


@pytest.mark.parametrize(
    ("name", "attributes", "std"),
    [
        ("sses_standard_deviation", {}, 4),
        ("analysis_error", {}, 4),
        ("err_sst", {}, 4),
        ("std", {}, 4),
        ("sd", {"long_name": "standard deviation"}, 4),
        ("noise", {"standard_name": "sea_surface_temperature standard_error"}, 4),
        ("error_variance", {}, 2),
        ("sst_error", {"units": "K^2"}, 2),
        ("sst_error", {"long_name": "error variance"}, 2),
        ("sd", {"long_name": "Snow depth"}, None),
        ("sd", {}, None),
        ("sigma", {"standard_name": "sea_water_sigma_theta"}, None),
        ("wind_error", {}, None),
    ],
)
def test_errors(read, name, attributes, std):
    sst = (*SAMPLES["sst"], {"units": "K", "standard_name": "sea_surface_temperature"})
    table = read(POINTS | {"sst": sst, name: ("obs", [4.0] * 3, attributes)})
    assert (None if table.error_std is None else table.error_std[0]) == std


def test_a_likely_name_serves_a_plain_table_or_the_key(read):
    content = POINTS | {"sd": ("obs", [4.0] * 3)}
    assert 'error_from = "sd"' in read(content).doubts[0]
    assert read(content, error_from="sd").error_std[0] == 4
    content["value"] = content.pop("sst")
    assert read(content).error_std[0] == 4


@pytest.mark.parametrize(
    ("name", "attributes", "is_place"),
    [
        ("depth", {}, True),
        ("height", {"units": "m"}, True),
        ("level", {"units": "hPa"}, True),
        ("level", {"units": "m"}, False),
        ("level", {}, False),
        ("depth", {"long_name": "Snow depth"}, False),
        ("depth", {"standard_name": "sea_floor_depth_below_geoid"}, False),
        ("z", {"units": "m2 s-2"}, False),
        ("flux", {"units": "W m-2", "positive": "down"}, False),
        ("pressure", {"units": "hPa"}, False),
    ],
)
def test_data_are_not_taken_for_a_height(read, name, attributes, is_place):
    content = POINTS | {name: ("obs", [1.5, 2, 3], attributes)}
    assert ("z" in read(content).coordinates) == is_place


def test_the_point_under_a_satellite_does_not_place_its_image(read):
    point = {"sub_lat": ("", 0.0, NORTH), "sub_lon": ("", 10.0, EAST)}
    image = {"y": ("y", [0.1, 0.2]), "x": ("x", [0.1, 0.2]), "sst": ("y x", np.ones((2, 2)))}
    assert list(read(image | point).coordinates) == ["y", "x"]
    assert list(read(SAMPLES | point).coordinates) == ["lat", "lon"]


def test_plain_degrees_say_nothing_of_a_place(read):
    angles = POINTS | {"wind": ("obs", [1.0, 2, 3])}
    content = {name: (*angles[name], {"units": "Degrees"}) for name in ("wind", "lon", "lat")}
    table = read(SAMPLES | content)
    assert_array_equal(
        [table.coordinates[name] for name in ("lat", "lon")], [[0, 0, 5], [175, 175, 170]]
    )


def test_flags_of_a_whole_product_are_doubted_but_not_another_variable_s(read):
    flags = ("obs", [0, 0, 1])
    assert "wvc_quality_flag" in read(POINTS | {"wvc_quality_flag": flags}).doubts[0]
    assert not read(POINTS | {"ice": SAMPLES["sst"], "ice_quality_flag": flags}).doubts


@pytest.mark.parametrize("link", ["ancillary_variables", "quality_flag"])
def test_flags_that_an_attribute_names_are_doubted(read, link):
    flags = ("obs", [0, 0, 1], {"flag_meanings": "good bad"})
    content = POINTS | {"sst": (*SAMPLES["sst"], {link: "grade"}), "grade": flags}
    assert '"grade"' in read(content).doubts[0]


@pytest.mark.parametrize(("meanings", "doubts"), [("good bad", 1), ("predicted adjusted", 0)])
def test_flags_of_a_place_are_doubted_unless_they_mean_something_else(read, meanings, doubts):
    flags = ("obs", [1, 1, 3], {"flag_values": [1, 3], "flag_meanings": meanings})
    assert len(read(POINTS | {"lat_flag": flags}).doubts) == doubts


def test_codes_for_missing_values_spare_true_coordinates(read):
    content = POINTS | {"sst": ("obs", [0.0, 8, 9]), "lon": ("obs", [175, -999, 170])}
    table = read(content, missing_values=[0, -999])
    found = [table.value, *table.coordinates.values()]
    assert_array_equal(found, [[NAN, 8, 9], [0, 0, 5], [175, NAN, 170]])


@settings(
    max_examples=25,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(order=st.permutations(range(3)), block=st.integers(1, 70), seed=st.integers(0, 99))
def test_a_large_sparse_grid_is_read_alike_in_any_order(netcdf, monkeypatch, order, block, seed):
    monkeypatch.setattr(reader, "MAX_VALUES", 15)
    monkeypatch.setattr(sampling, "BLOCK_CELLS", block)
    axes = {"time": np.arange(3.0), "lat": np.arange(4.0), "lon": np.arange(5.0)}
    values = np.full((3, 4, 5), NAN)
    values[1:].flat[np.random.default_rng(seed).choice(40, 12, replace=False)] = np.arange(12)
    field = (" ".join(list(axes)[axis] for axis in order), values.transpose(order))
    path = netcdf({name: (name, axis) for name, axis in axes.items()} | {"sst": field})
    found, times, shapes = np.full_like(values, NAN), set(), {"sst": (4, 5)}
    for part in netcdf_parts(path, None, shapes, Choices()):
        table = read_netcdf(path, None, shapes, TableOptions(), Choices(), part)
        found[tuple(np.intp([table.times.values, *table.coordinates.values()]))] = table.value
        times.update(table.times.values)
    assert_array_equal(found, values)
    assert times == {0, 1, 2}
