"""Coordinates in other units and directions than the state's, and rows without any."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from runs import WALK, read_results

from pardas.errors import InputError
from pardas.experiment.building.observing.coordinates import depth_of, pressure_at
from pardas.experiment.building.observing.instrument import Instrument
from pardas.experiment.building.observing.placement import place
from pardas.io.observed import ObservationTable, Quantity
from pardas.observations.interpolation import scattered
from pardas.observations.operators import FunctionOperator, IndexOperator
from pardas.state.cells import Cells, Measure
from pardas.state.description import State, Variable
from pardas.state.places import Grid

DEPTH, HEIGHT = Measure("depth", "m", "down"), Measure("height", "m", "up")
DBAR, PASCAL = Measure("PRES", "decibar", "down"), Measure("plev", "Pa", "down")
LEVELS = Measure("lev", "level", "up", counts_levels=True)


def placed(state, measures=None, is_function=False, **coordinates):
    coordinates = {name: np.array(values, float) for name, values in coordinates.items()}
    rows = np.arange(len(next(iter(coordinates.values()))))
    table = ObservationTable(
        Path("o.csv"),
        None,
        np.ones(len(rows)),
        rows + 2,
        [Quantity("value")],
        0 * rows,
        coordinates=coordinates,
        measures=measures or {},
    )
    operator = FunctionOperator(np.sum, 1, rows[:1]) if is_function else IndexOperator(rows)
    return place(table, state, Instrument(1, "outputs", operator, "gaussian", None))


def column(levels, measure):
    cells = Cells({"z": np.array(levels, float)}, placed_by=("z",), measures={"z": measure})
    return State([Variable("t", Grid(len(levels)), cells)])


@pytest.mark.parametrize(
    ("levels", "wanted", "z", "own", "expected", "note"),
    [
        ([5e4, 1e5], PASCAL, 850, Measure("level", "hPa"), 85000, "× 100"),
        ([100, 900], Measure("lev", "cm", "down"), 3, DEPTH, 300, "× 100"),
        ([0, -50], HEIGHT, 0.01, Measure("depth", "km", "down"), -10, "× 1000, sign reversed"),
        ([0, -50], HEIGHT, -10, DEPTH, -10, "negative depths taken as heights"),
        ([0, 50], DEPTH, 10, Measure("z"), 10, "taken as they are"),
        ([0, 50], Measure("z"), 10, DEPTH, 10, "taken as they are"),
        ([1, 9], LEVELS, 3, Measure("z"), 3, "taken as they are"),
        ([0, 1e4], DEPTH, 1e4, DBAR, 9712.653, "converted to depth"),
        ([0, -10], Measure("z", "km", "up"), 1e8, PASCAL, -9.712653, "converted to depth"),
        ([0, 2e4], DBAR, -9712.653, HEIGHT, 1e4, "converted to sea pressure"),
    ],
)
def test_heights_are_converted(levels, wanted, z, own, expected, note):
    found = placed(column(levels, wanted), {"z": own}, z=[z], lat=[30])
    assert_allclose(found.matrix @ levels, expected, rtol=1e-7)
    assert note in found.notes[0]


def test_pressure_and_depth_are_inverse():
    pressure = np.linspace(0, 11000, 12)
    assert_allclose(pressure_at(depth_of(pressure, 70), 70), pressure, atol=1e-8)


@pytest.mark.parametrize(
    ("wanted", "own", "message"),
    [
        (LEVELS, HEIGHT, r"height \(m, up\) cannot be placed on lev .*formula_terms"),
        (Measure("s_rho", "", "up", True), Measure("depth", "", "down"), "s_rho.*share of the"),
        (DEPTH, LEVELS, "give it in m"),
        (PASCAL, HEIGHT, "give the observations' pressure"),
        (PASCAL, Measure("height", "", "up"), "give the observations' pressure"),
        (HEIGHT, Measure("p", "hPa"), "give the observations' height"),
        (DEPTH, Measure("pres", "", "down"), "states no units"),
        (Measure("theta", "K"), HEIGHT, "'m' cannot be converted to 'K'"),
    ],
)
def test_heights_that_cannot_be_converted_are_refused(wanted, own, message):
    with pytest.raises(InputError, match=f"o.csv: .*{message}"):
        placed(column([1, 9], wanted), {"z": own}, z=[3])


def test_kilometres_on_metres():
    cells = Cells({"x": np.array([0, 4e3])}, placed_by=("x",), measures={"x": Measure("x", "m")})
    state = State([Variable("t", Grid(2), cells)])
    assert_allclose(placed(state, {"x": Measure("x", "km")}, x=[1]).coordinates, [[1000]])
    with pytest.raises(InputError, match="'degrees' cannot be converted to 'm'"):
        placed(state, {"x": Measure("x", "degrees")}, x=[1])


def test_a_value_without_a_position_is_nowhere_unless_all_are():
    state = State.of(Grid((3, 3)))
    found = placed(state, y=[1, np.nan, 2], x=[1, 1, 2])
    assert_array_equal([found.nowhere, found.entries], [[0, 1, 0], [4, 0, 8]])
    with pytest.raises(InputError, match="line 2: this observation has no x"):
        placed(state, y=[1, np.nan], x=[np.nan, 1])


def test_the_outputs_of_a_function_have_coordinates():
    found = placed(State.of(Grid((3, 3))), is_function=True, x=[7, np.nan], y=[0.5, 1])
    assert_array_equal(found.coordinates[0], [0.5, 7])
    assert_array_equal([found.nowhere, found.outside], [[0, 1], [0, 0]])


@pytest.mark.parametrize("is_function", [False, True])
def test_latitudes_are_never_taken_for_array_positions(is_function):
    with pytest.raises(InputError, match="lat and lon, but"):
        placed(State.of(Grid((3, 3))), is_function=is_function, lat=[1], lon=[1])


SHEET = """
import numpy as np
import pardas


class Sheet(pardas.Model):
    space = pardas.Points(np.indices((3, 9)).reshape(2, -1).T)

    def advance(self, block, t0, t1, rng):
        return block


def ends(block):
    return block[:, [0, -1]]
"""


@pytest.fixture
def sheet(workspace):
    workspace.write("sheet.py", SHEET)
    workspace.write("walk.toml", WALK.replace("random-walk", "sheet.py:Sheet"))
    return workspace


@pytest.mark.mpi
def test_the_letkf_localizes_a_function(sheet):
    keys = ("filter.name=letkf", "filter.radius=3")
    sheet.write("data.csv", "time,y,x,value\n1,0,0,1\n1,2,8,2\n")
    direct = sheet.run(*keys)
    sheet.write("data.csv", "time,index,y,x,value\n1,0,0,0,1\n1,1,2,8,2\n")
    through = sheet.run(*keys, "observations.operator=sheet.py:ends")
    assert_allclose(through["state_mean"], direct["state_mean"], atol=1e-12)
    columns = {"time": [1.0, 1], "index": [1, 0], "y": [2, 0], "x": [8, 0], "value": [2.0, 1]}
    dataset = xarray.Dataset({name: ("n", values) for name, values in columns.items()})
    sheet.write("data.csv", bytes(dataset.to_netcdf(engine="scipy")))
    through = sheet.run(*keys, "observations.operator=sheet.py:ends")
    assert_allclose(through["state_mean"], direct["state_mean"], atol=1e-12)
    sheet.write("data.csv", "time,a,b\n1,1,2\n")
    assert "time, x and value" in sheet.error(*keys, "observations.operator=sheet.py:ends")


def stations(times):
    return "time,y,x,value\n" + "".join(f"{time},0.75,2.25,1\n" for time in range(1, times + 1))


@pytest.mark.mpi
def test_a_run_that_took_the_nearest_cells_resumes(sheet, monkeypatch):
    sheet.write("data.csv", stations(2))
    with monkeypatch.context() as earlier:
        earlier.setattr(scattered, "triangulate", lambda nodes: np.empty((0, 3), int))
        before = sheet.run()
    for times in (3, 4):
        sheet.write("data.csv", stations(times))
        assert sheet.command(*sheet.arguments(), "--resume") == 0, sheet.err
        assert ("nearest cells" in sheet.err) == (times == 3)
    assert_array_equal(read_results(sheet.output)["state_mean"][:2], before["state_mean"])
    sheet.write("data.csv", stations(5).replace("2.25", "2.3"))
    assert sheet.command(*sheet.arguments(), "--resume") == 2
    assert "are not those" in sheet.err


@pytest.mark.mpi
def test_a_run_that_ignored_units_is_told_so(sheet, monkeypatch):
    sheet.write("data.csv", "time,y,x (km),value\n1,1,2,1\n")
    sheet.run()
    of = Cells.of
    in_metres = {"x": Measure("x", "m")}
    monkeypatch.setattr(Cells, "of", lambda place: replace(of(place), measures=in_metres))
    assert sheet.command(*sheet.arguments(), "--resume") == 2
    assert "has ignored the units" in sheet.err
