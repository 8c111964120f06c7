"""From long tables to each time's observations."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pardas.errors import FilterWarning, InputError
from pardas.experiment.building.observing.feed import Feed
from pardas.experiment.building.observing.instrument import build_instrument
from pardas.experiment.building.observing.measurements import FileMeasurements
from pardas.experiment.settings.reading import read_source
from pardas.experiment.settings.validation import validated
from pardas.observations.operators import IndexOperator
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
GAIN = Variable("gain", Grid(1), Cells({}), role="parameter")
STATE = 2.0 ** np.arange(11)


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


STATIONS = """time,lon,lat,value,error_std
2,-180,10,7,0.1
1,175,0,1,
1,20,0,2,1
1,-171,9,3,1
1,180,5,NA,
2,,,,
3,0,0,1,1
"""


def test_stations_are_interpolated_dropped_and_counted(load, monkeypatch):
    monkeypatch.setattr(team, "MESSAGE_VALUES", 24)
    with pytest.warns(FilterWarning, match="loses most"):
        found = load(STATIONS)
        logarithms = load(STATIONS, "observations.operator=log-abs")
    assert found.predicted == [[6], [2], []]
    assert_array_equal([found.outside, found.masked], [[1, 0, 1], [1, 0, 0]])
    assert [data.missing for data in found.data] == [1, 1, 0]
    assert [list(data.errors.std) for data in found.data] == [[0.5], [0.1], []]
    assert_array_equal(found.data[0].coordinates, [[0, 175]])
    assert isinstance(found.data[1].operator, IndexOperator)
    assert_allclose(logarithms.predicted[0], np.log(6))


def test_indices_and_wide_columns_count_masked_cells(load):
    for text in ("t,index,value\n1,1,0\n1,2,0\n1,3,0\n", "t,a,b,c,d\n1,,0,0,0\n"):
        found = load(text)
        assert (found.predicted, list(found.masked)) == ([[2, 4]], [1])
    assert found.names == {0: "a", 1: "b", 2: "d"}


def test_variables_are_chosen_by_name(load):
    text = "t,variable,index,value\n1,SALT,1,0\n1,sst,3,0\n1,,7,0\n"
    assert load(text, domain=(SST, SALT)).predicted == [[64, 4, 64]]
    text = "variable,lat,lon,value,std\ngain,,,0,1\nsst,5,170,0,1\n"
    assert load(text, key=False, one_time=True).predicted == [[32, 2.5]]
    with pytest.raises(InputError, match="which of sst, salt"):
        load("t,lat,lon,value\n1,0,170,0\n", domain=(SST, SALT))


def test_warnings(load):
    with pytest.warns(FilterWarning, match="no usable observation.*1 outside"):
        load("t,lat,lon,value\n1,0,0,5\n")
    with pytest.warns(FilterWarning, match="z is ignored"):
        load("t,lat,lon,depth,value\n1,0,170,0,5\n1,0,170,50,5\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,index,value,std\n1,0,1,1\n0,6,1,1\n", "line 3: index 6 is outside"),
        ("t,index,value,std\n1,-1,1,1\n", "line 2: index -1 is outside"),
        ("t,index,value,std\n1,0.5,1,1\n", "not a whole number"),
        ("t,value,std\n1,1,1\n", "an index or coordinates must say"),
        ("t,index,value,std\n1,0,1,0\n", "line 2: error_std must be a finite number above 0"),
        ("t,index,value,std\n1,0,1,-1\n", "line 2: error_std must be a finite number above 0"),
        ("t,index,value,std\n1,0,1,NaN\n", "line 2: error_std is missing"),
        ("t,index,value\n1,0,1\n", "observations.error_std: this key is required"),
        ("t,var,index,value,std\n1,ssst,0,1,1\n", "did you mean 'sst'?"),
        ("t,x,y,value,std\n1,0,0,1,1\n", "give lat and lon, or an index"),
        ("t,lat,lon,value,std\n1,170,0,1,1\n", "lat = 170 is not on the globe"),
        ("t,lat,lon,value,std\n1,,0,1,1\n1,0,,1,1\n", "line 2: this observation has no lat"),
    ],
)
def test_bad_rows_are_refused_on_every_rank(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(text, key=False)


def test_a_twin_needs_the_key_error_std(workspace):
    text = WALK.replace('file = "data.csv"\nerror_std = 0.5', "[twin]\ncycles = 2\ninterval = 1")
    workspace.write("walk.toml", text)
    assert "observations.error_std: this key is required" in workspace.error()


def test_a_run_from_a_long_table_is_that_from_the_wide_one(workspace):
    workspace.write("data.csv", "time,a,b\n1,0.5,\n2,1,2\n3,,\n")
    wide = workspace.run("model.size=2")
    workspace.write("data.csv", "value,x,time\n1,0,2\n0.5,0,1\n2,1,2\n9,4,3\n")
    long = workspace.run("model.size=2")
    for name in ("time", "state_mean", "log_likelihood"):
        assert_array_equal(long[name], wide[name])
    assert_array_equal(long["observations_outside"], [0, 0, 1])
