"""Programs that cycle on restart files, and functions that keep the same in a dict."""

import json
import shutil

import h5py
import numpy as np
import pytest
import witness
from members import MemberSpace, stored
from runs import Workspace, read_results
from witness import COMMAND

pytestmark = pytest.mark.mpi

PROGRAM = f'[model]\ncommand = {json.dumps(COMMAND)}\nformat = "netcdf"\nwork_folder = "."\n'
FUNCTION = '[model]\nname = "own.py:step"\n'
REST = """
[ensemble]
file = "m*.nc"
variables = ["x"]

[observations]
error_std = 0.5

[twin]
cycles = 3
interval = 1

[filter]
name = "sir"
resample_below = 1
"""
OWN = """\
import witness

def step(x, t0, t1, rng, kept):
    others = [float(kept[name]) for name in witness.OTHERS]
    result = witness.step(x, *others, t0, t1, rng.integers(1, 2**31 - 1))
    kept.update(zip(witness.OTHERS, result[4:]))
    return result[:4]
"""
FILTERS = {
    "sir": [],
    "etkf": ["filter={name='etkf'}", "smoother.lag=2"],
    "ienks": ["filter={name='ienks', lag=2, iterations=2}"],
}


class RestartSpace(MemberSpace):
    arguments = Workspace.arguments

    def final(self, name):
        return np.array([stored(self.output / f"restarts/m{at}.nc", name) for at in range(5)])

    def resume(self, *keys):
        return self.command(*self.arguments(*keys), "--resume")


@pytest.fixture
def space(shared_tmp, capsys):
    space = RestartSpace(shared_tmp, capsys)
    space.write("walk.toml", PROGRAM + REST)
    space.write("own.py", OWN)
    space.once(lambda: witness.save_members(space.folder, 6))
    return space


def test_the_last_restarts_hold_the_analysis_and_their_ancestors_past(space):
    def protect():
        (space.folder / "m0.nc").rename(space.folder / "first")
        (space.folder / "m0.nc").symlink_to("first")
        (space.folder / "m1.nc").chmod(0o444)

    space.once(protect)
    before = {path: path.read_bytes() for path in space.folder.glob("m*.nc")}
    results = space.run()
    founders = space.final("founder").astype(int)
    assert len({*founders}) < 5
    assert space.final("steps").tolist() == [3] * 5
    for founder, ballast in zip(founders, space.final("ballast"), strict=True):
        assert ballast.tobytes() == stored(space.folder / f"m{founder}.nc", "ballast").tobytes()
    assert {x.tobytes() for x in space.final("x")} <= {x.tobytes() for x in results["x_members"]}
    results = space.run(*FILTERS["etkf"])
    np.testing.assert_array_equal(space.final("x"), results["x_members"])
    assert space.final("founder").tolist() == [0, 1, 2, 3, 4]
    assert before == {path: path.read_bytes() for path in before}
    assert not [*space.folder.glob("pardas-member-*")]
    space.error("model.command=['false']", f"model.work_folder={space.folder}", status=1)
    assert not [*space.output.glob("restarts/*")]


@pytest.mark.parametrize("name", FILTERS)
def test_a_resumed_program_equals_an_unbroken_function(space, name):
    space.run(*FILTERS[name], "twin.cycles=2")
    assert space.resume(*FILTERS[name]) == 0, space.err
    found = read_results(space.output)
    space.write("walk.toml", FUNCTION + REST)
    expected = space.run(*FILTERS[name])
    space.run(*FILTERS[name], "twin.cycles=1")
    assert space.resume(*FILTERS[name]) == 0, space.err
    for key in ("x_members", "x_truth"):
        np.testing.assert_array_equal(found[key], expected[key])
        np.testing.assert_array_equal(read_results(space.output)[key], expected[key])


def test_a_checkpoint_whose_kept_state_is_damaged_or_absent_is_refused(space):
    def change(action):
        with h5py.File(space.output / "checkpoint.h5", "r+") as file:
            action(file)

    space.run("twin.cycles=1")
    space.once(lambda: change(lambda file: file["kept/members/bytes"].__setitem__(-999, 77)))
    assert space.resume() == 2 and "is damaged in kept/members" in space.err
    space.once(lambda: change(lambda file: file.pop("kept")))
    assert space.resume() == 2 and "the checkpoint has none" in space.err


def test_kept_state_is_written_in_pieces_and_counts_as_disk_space(space, monkeypatch):
    monkeypatch.setattr("pardas.io.results.kept.WRITE_VALUES", 100)
    expected = space.run()["x_members"]
    space.run("twin.cycles=1")
    assert space.resume() == 0, space.err
    np.testing.assert_array_equal(read_results(space.output)["x_members"], expected)
    asked = []
    monkeypatch.setattr("pardas.io.results.checkpoint.require_space", lambda _, n: asked.append(n))
    space.run("twin.cycles=1")
    assert all(size > 6 * (space.folder / "m0.nc").stat().st_size for size in asked)


def test_a_replaced_member_takes_its_donors_restart_and_few_folders_stay(space):
    failing = ["sh", "-c", '[ {member} != 2 ] && exec "$@"', "sh", *COMMAND]
    keys = f"model.command={json.dumps(failing)}", "ensemble.on_failure=replace", "twin.cycles=5"
    assert space.run(*keys, "filter={name='none'}")["members_replaced"].tolist() == [1] * 5
    founders, x = space.final("founder").astype(int), space.final("x")
    assert founders[2] != 2
    np.testing.assert_array_equal(x[2], x[founders[2]])
    assert len([*space.folder.glob("pardas-member-*")]) == 3


@pytest.mark.parametrize("how", ["mv", "ln", "ln -s"])
def test_a_model_may_edit_its_input_and_rename_or_link_it(space, how):
    expected = space.run("twin.cycles=2")["x_members"]
    words = [word.replace("output", "input") for word in COMMAND]
    command = ["sh", "-c", f'"$@" && {how} input.nc output.nc', "sh", *words]
    found = space.run("twin.cycles=2", f"model.command={json.dumps(command)}")
    np.testing.assert_array_equal(found["x_members"], expected)


def test_parameters_forcing_windows_and_an_outlook_go_beside_restarts(space):
    space.write("rain.csv", "time,rain\n" + "".join(f"{at},1\n" for at in range(9)))
    command = ["sh", "-c", 'test -s {gain} && test -s {forcing} && exec "$@"', "sh", *COMMAND]
    results = space.run(
        f"model.command={json.dumps(command)}",
        "parameters.gain={mean=1, std=0.1, shape=[2, 2]}",
        f"forcing.file={space.folder}/rain.csv",
        "twin.model={timeout=50}",
        f"model.work_folder={space.folder}",
        "observations.window=2",
        "forecast.length=1",
        "filter={name='etkf'}",
    )
    np.testing.assert_array_equal(space.final("x"), results["x_members"])
    assert space.final("clock").tolist() == [3] * 5


def test_check_and_calibrate_run_each_member_from_its_restart(space):
    assert space.command("check", str(space.folder / "walk.toml")) == 0, space.err
    found = []
    for model in PROGRAM, FUNCTION:
        tables = "[calibration]\nsteps = 1\n[forecast]\nlength = 1\n"
        space.write("walk.toml", model + REST.partition("[filter]")[0] + tables)
        for flag in "--overwrite", "--resume":
            assert space.command("calibrate", *space.arguments()[1:], flag) == 0, space.err
        found.append(read_results(space.output)["misfit"])
    np.testing.assert_array_equal(*found)


def test_a_posterior_goes_on_with_the_restarts_that_it_was_fitted_with(space):
    space.write(
        "own.py", OWN.replace("    others =", "    assert kept['founder'] != 1\n    others =")
    )
    space.write("fit.toml", FUNCTION + REST.partition("[filter]")[0] + "[calibration]\nsteps = 1")
    fit = [str(space.folder / name) for name in ("fit.toml", "fit")]
    ahead = "--set", "forecast.length=1"
    assert space.command("calibrate", fit[0], "-o", fit[1], *ahead) == 0, space.err
    key = f"ensemble.posterior={fit[1]}"
    assert "of m2.nc, but would get that of m1.nc" in space.error(key, "ensemble.exclude=[3]")
    space.run(key, "ensemble.exclude=[1]", "twin.cycles=1")


def test_what_cannot_be_a_restart_is_refused_by_its_key(space):
    assert "ensemble.file: required with" in space.error("ensemble={size=3, std=1, mean=0}")
    assert "ensemble.member_dimension" in space.error("ensemble.member_dimension=0")
    assert "variables.y: with" in space.error("variables.y={mean=0, std=1}")
    assert "twin.model.format" in space.error("twin.model={format='text'}")
    space.once(lambda: [np.save(space.folder / f"m{at}.npy", np.ones(4) * at) for at in range(3)])
    message = space.error(f"ensemble.file={space.folder}/m*.npy")
    assert "ensemble.file" in message and "not a netCDF file" in message


def test_a_run_does_not_replace_the_restarts_that_it_starts_from(space):
    space.once(lambda: shutil.copytree(space.folder, space.folder / "out/restarts"))
    assert "would replace the input" in space.error(f"ensemble.file={space.output}/restarts/m*.nc")


def test_an_earlier_runs_restart_among_the_new_ones_is_told(space):
    space.run("twin.cycles=1")
    assert "did not write" not in space.err
    space.run("twin.cycles=1", "ensemble.exclude=[2]")
    assert "1 file(s) that this run did not write, such as m2.nc" in space.err
