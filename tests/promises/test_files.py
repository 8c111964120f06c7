"""Results and checkpoints that a release's own package writes open, report and resume today."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from members import EXPERIMENT, on_globe, prior, save
from promises.experiments import ANALYSIS, CYCLES, FREE_TO_CHANGE, RUNS, STOP, write_inputs
from promises.releases import RELEASES

from launch import launch, pardas
from pardas import open_results

pytestmark = [
    pytest.mark.long,
    pytest.mark.parametrize("release", RELEASES),
    pytest.mark.filterwarnings("ignore:numpy.ndarray size changed"),
]
WRITER = Path(__file__).with_name("write_files.py")
TIMINGS = ["forecast_seconds", "analysis_seconds"]


@pytest.fixture
def written(checkout, release, workspace):
    """Has the release fill `whole/` and `stopped/`, and gives the experiment file."""

    def write(command, tables, ranks=1):
        package, experiment = checkout(release), write_inputs(workspace.folder, tables)
        options = {"cwd": workspace.folder, "env": {"PYTHONPATH": package}, "timeout": 280}
        job = launch(WRITER, package, command, experiment, ranks=ranks, **options)
        assert job.returncode == 0, job.stdout + job.stderr
        return experiment

    return write


def load(folder):
    return xr.load_dataset(folder / "results.h5")


def assert_reports(workspace, folder, tables):
    assert workspace.command("report", str(folder)) == 0, workspace.err
    assert tables["filter"]["name"] in (folder / "report.html").read_text()


def assert_stored_cycles_are_intact(found, stored):
    assert (stored.cycles_done, found.cycles_done) == (STOP, CYCLES)
    reached = {"time": STOP, "snapshot": int(np.isin(stored.snapshot, stored.time[:STOP]).sum())}
    for name, variable in stored.variables.items():
        if variable.dims and (count := reached.get(variable.dims[0])):
            np.testing.assert_array_equal(found[name][:count], variable[:count], name)


def assert_same_numbers(found, expected):
    """Today's results may hold more than the release's."""
    for name, variable in expected.drop_vars(TIMINGS).variables.items():
        assert found[name].dims == variable.dims, name
        if variable.dtype.kind == "f":
            np.testing.assert_allclose(found[name], variable, rtol=1e-8, atol=1e-9, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], variable, name)


def assert_sane(found, expected):
    """Each variable is finite, and near the release's by the measure of the release's spread."""
    names = [name.removesuffix("_members") for name in expected if name.endswith("_members")]
    names = [name for name in names if f"{name}_mean" in expected]
    assert names and np.isfinite(found.ess).all() and (found.ess >= 1 - 1e-9).all()
    for name in names:
        assert np.isfinite(found[f"{name}_members"]).all(), name
        scale = size(expected[f"{name}_forecast_spread"][STOP:])
        assert size((found[f"{name}_mean"] - expected[f"{name}_mean"])[STOP:]) < 3 * scale, name
        assert 0 < size(found[f"{name}_spread"][STOP:]) < 3 * scale, name


def size(values):
    return np.sqrt(np.mean(np.square(values.values)))


@pytest.mark.parametrize("name", RUNS)
def test_a_stopped_run_is_reported_and_resumed(written, workspace, name):
    tables, experiment = RUNS[name], written("run", RUNS[name])
    whole, stopped = workspace.folder / "whole", workspace.folder / "stopped"
    stored = load(stopped)
    opened = open_results(stopped)
    np.testing.assert_array_equal(opened.ess, stored.ess[:STOP])
    assert_reports(workspace, stopped, tables)
    status = workspace.command("run", str(experiment), "-o", str(stopped), "--resume")
    assert status == 0, workspace.err
    assert f"Resuming after cycle {STOP}" in workspace.out
    assert_stored_cycles_are_intact(load(stopped), stored)
    compare = assert_sane if tables["filter"]["name"] in FREE_TO_CHANGE else assert_same_numbers
    # The release's log-likelihood of these filters was biased.
    biased = ["log_likelihood"] * (tables["filter"]["name"] in ("enkf-sis", "nudging-sis"))
    compare(load(stopped), load(whole).drop_vars(biased))


@pytest.mark.portable
def test_files_of_two_ranks_are_resumed_on_three(written, workspace):
    tables = RUNS["twin-adaptive-inflation"]
    experiment = written("run", tables, ranks=2)
    whole, stopped = workspace.folder / "whole", workspace.folder / "stopped"
    stored = load(stopped)
    job = pardas("run", experiment, "-o", stopped, "--resume", ranks=3)
    assert job.returncode == 0, job.stderr
    assert f"Resuming after cycle {STOP}" in job.stdout
    assert_stored_cycles_are_intact(load(stopped), stored)
    assert_same_numbers(load(stopped), load(whole))
    for folder in (whole, stopped):
        assert_reports(workspace, folder, tables)


def test_a_run_from_members_that_are_now_refused_is_resumed(checkout, release, workspace):
    folder, package = workspace.folder, checkout(release)
    for at, member in enumerate(prior(6, (2, 3, 4))):
        member[:, 0, 0] = -9999
        save(folder / f"m{at}.nc", **on_globe(0) | {"sst": ("time lat lon", member, {})})
    workspace.write("own.py", "def step(state, t0, t1, rng):\n    return state + 1\n")
    output = f"[output]\ncheckpoint_every = {STOP}\n"
    rows = "".join(f"{cycle + 1},5,{cycle}\n" for cycle in range(CYCLES))
    workspace.write("data.csv", f"time,index,value\n{rows}")
    workspace.write("e.toml", f'{EXPERIMENT}[model]\nname = "own.py:step"\n{output}')
    options = {"cwd": folder, "env": {"PYTHONPATH": package}, "timeout": 280}
    job = launch(WRITER, package, "run", folder / "e.toml", ranks=1, **options)
    assert job.returncode == 0, job.stdout + job.stderr
    resume = "run", str(folder / "e.toml"), "--resume", "-o"
    assert workspace.command(*resume, str(folder / "new")) == 2
    assert workspace.command(*resume, str(folder / "stopped")) == 0, workspace.err
    assert "ensemble.record" in workspace.err
    assert_same_numbers(load(folder / "stopped"), load(folder / "whole"))


def test_an_analysis_of_member_files_is_reported_and_repeated(written, workspace):
    experiment, whole = written("analyse", ANALYSIS), workspace.folder / "whole"
    assert_reports(workspace, whole, ANALYSIS)
    status = workspace.command("analyse", str(experiment), "-o", str(workspace.output))
    assert status == 0, workspace.err
    assert_same_numbers(load(workspace.output), load(whole))
    for given in workspace.folder.glob("member*.nc"):
        today, then = (xr.load_dataset(folder / given.name) for folder in (workspace.output, whole))
        xr.testing.assert_allclose(today, then, rtol=1e-8, atol=1e-9)
