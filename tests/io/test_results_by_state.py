# The imported fixture is also an argument.
# ruff: noqa: F811
import numpy as np
import pytest
from faults.comparing import assert_same_results
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from runs import read_results, workspace  # noqa: F401

import pardas
from pardas.io import hdf5
from pardas.io.results import cells, dataset, layout
from pardas.io.results.reader import stored_results
from pardas.parallel import shares
from pardas.state.cells import Cells
from pardas.state.description import State, Variable

MODEL = """\
def step(state, t0, t1, rng, rate):
    assert t1 < {end}
    depth = state["depth"] + rate
    return {{"depth": depth, "angle": state["angle"] + 100, "flow": depth.sum()}}
"""
TWIN = """\
[model]
name = "own.py:step"
[variables]
depth = {shape = [2, 3, 5], mean = 1, std = 1, min = 0, max = 9, noise_std = 0.1}
angle = {shape = [7], mean = 350, std = 20, period = 360}
flow = {output = true}
[parameters]
rate = {mean = 0.1, std = 0.1}
[ensemble]
size = 7
[twin]
cycles = 4
interval = 1
stride = 3
model = {rate = 0.2}
[observations]
error_std = 2
[filter]
name = "etkf"
inflation = 1.1
relaxation = 0.3
[forecast]
length = 2
[output]
quantiles = [0.2, 0.7]
members_every = 2
"""


def twin(workspace, end=99):
    workspace.write("own.py", MODEL.format(end=end))
    workspace.write("walk.toml", TWIN)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(1, 4), max_size=3), st.integers(1, 40), st.integers(0, 999))
def test_the_pieces_of_any_shares_cover_each_cell_once(shape, most, seed):
    rng = np.random.default_rng(seed)
    masked = np.asarray(rng.random(shape) < rng.choice([0, 0.5]))
    masked.flat[rng.integers(masked.size)] = False
    axes = {f"axis{at}": np.arange(side, dtype=float) for at, side in enumerate(shape)}
    lying = Cells(axes, masked=masked if masked.any() else None)
    size = int((~masked).sum())
    state = State([Variable.of_shape("a", (2,)), Variable("b", pardas.Grid(size), lying)])
    states, expected = rng.normal(size=(3, 2, state.width)), np.full((3, 2, masked.size), np.nan)
    expected[..., ~masked.ravel()] = states[..., 2:]
    found, writes = np.zeros((2, 3, 2, *shape))
    ends = [0, *np.sort(rng.integers(0, state.width + 1, 3)), state.width]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hdf5, "WRITE_VALUES", most)
        patch.setattr(cells, "_STRETCH", 3)
        for owned in map(slice, ends, ends[1:]):
            for place, values in cells.VariableCells(state.variables[1]).pieces(
                list(states[..., owned]), owned
            ):
                found[place] = values
                writes[place] += 1
        numbers = cells.CellNumbers(state.variables[1:], state.width)[np.arange(state.width)]
    assert_array_equal(found.reshape(expected.shape), expected)
    assert (writes == 1).all()
    assert_array_equal(numbers, [-1, -1, *np.flatnonzero(~masked)])


@pytest.mark.mpi
@pytest.mark.portable
@pytest.mark.parametrize("serial", [False, True])
def test_shares_give_the_same_file_and_resume_to_the_bit(workspace, monkeypatch, serial):
    twin(workspace)
    whole = workspace.run()
    parameter = [line for line in workspace.out.splitlines() if "±" in line]
    monkeypatch.setattr(shares, "MOST_UNSHARED", 0)
    monkeypatch.setattr(layout, "MOST_FILLED_VALUES", 0)
    if serial:
        monkeypatch.setattr(hdf5, "is_parallel", lambda: False)
    unbroken = workspace.run()
    assert_same_results(workspace.output, whole, atol=1e-9)
    assert parameter == [line for line in workspace.out.splitlines() if "±" in line]
    workspace.run("twin.cycles=2")
    assert workspace.command(*workspace.arguments(), "--resume") == 0, workspace.err
    assert_same_results(workspace.output, unbroken)


@pytest.mark.mpi
@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(("end", "done", "leads"), [(1, 0, 0), (4, 3, 0), (6, 4, 1)])
def test_what_is_not_written_reads_as_nan(workspace, monkeypatch, end, done, leads, is_lazy):
    monkeypatch.setattr(shares, "MOST_UNSHARED", 0)
    monkeypatch.setattr(layout, "MOST_FILLED_VALUES", 0)
    monkeypatch.setattr(dataset, "_MOST_LOADED_BYTES", 0 if is_lazy else 2**27)
    twin(workspace, end)
    workspace.error(status=1)
    raw = read_results(workspace.output)
    assert not raw["depth_outlook_mean"][leads:].any() and np.isnan(raw["ess"][done:]).all()
    with pardas.open_results(workspace.output) as found:
        assert np.isnan(found.depth_outlook_mean[1, 0]).all()
        assert (len(found.time), len(found.snapshot)) == (done, done // 2)
        assert (found.depth_spread > 0).all()
        assert (np.isfinite(found.depth_members) == (done == 4)).all()
        assert list(np.isfinite(found.rate_outlook_mean)) == [leads > 0, False]
    with stored_results(workspace.output / "results.h5") as stored:
        rows = stored.read("depth_mean", slice(None), ..., 0)
        assert list(np.isfinite(rows).all(axis=(1, 2))) == [at < done for at in range(4)]
        assert np.isnan(stored.read("rate_outlook_spread", 1))


@pytest.mark.mpi
def test_a_file_that_is_not_filled_still_takes_its_disk_space(workspace):
    workspace.write("own.py", "def step(x, t0, t1, rng):\n    return None\n")
    workspace.write("walk.toml", TWIN[: TWIN.index("[variables]")])
    tables = ["ensemble={size=3,mean=0,std=1}", "variables.a={shape=[300,300],mean=0}"]
    tables += ["twin={cycles=9,interval=1,stride=999}", "observations.error_std=1"]
    workspace.error(*tables, "filter.name=etkf", status=1)
    status = (workspace.output / "results.h5").stat()
    assert 512 * status.st_blocks >= status.st_size > 30e6


@pytest.mark.mpi
def test_a_run_that_is_cut_short_has_no_fields_that_it_never_stored(workspace, monkeypatch):
    monkeypatch.setattr(layout, "MOST_FILLED_VALUES", 0)
    twin(workspace, end=4)
    workspace.error("output.fields_every=2", "forecast.length=0.5", status=1)
    keys = ["output.fields_every=2", "forecast.length=0.5", "twin.cycles=3"]
    assert workspace.command(*workspace.arguments(*keys), "--resume") == 0, workspace.err
    with pardas.open_results(workspace.output) as found:
        assert list(found.field_time) == [2, 3] and (found.depth_spread[0] > 0).all()
        assert np.isnan(found.depth_mean[1]).all() and np.isnan(found.rate_quantiles[1]).all()


@pytest.mark.mpi
def test_angles_need_not_be_observed_linearly(workspace):
    twin(workspace)
    workspace.write("sensor.py", "def h(block):\n    return block[:, :9]\n")
    by_function = workspace.run("observations.operator=sensor.py:h", "twin.stride=9")
    by_index = workspace.run("twin.stride=99")
    assert np.allclose(by_function["angle_mean"], by_index["angle_mean"], rtol=0, atol=1e-9)
