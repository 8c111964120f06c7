"""Files of format 1, which every later release must read. `store.py` wrote them."""

import json
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from faults.comparing import assert_same_results
from runs import read_results

from pardas.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
SAMPLES = Path(__file__).with_name("v1")
DOCS = Path(__file__).parents[2] / "docs"
DONE = 4  # all of the table's cycles, and 4 of the twin's 6
LATER = "2020-03-03,1.25,0.25\n2020-03-05,0.75,1.0\n"


@pytest.fixture(params=["table", "twin"])
def sample(request, workspace):
    for path in (SAMPLES / request.param).iterdir():
        workspace.write(path.name, path.read_bytes())
    return workspace.folder


@pytest.mark.portable
def test_xarray_reads_the_results_whole(sample):
    results = xr.load_dataset(sample / "results.h5")
    assert (results.format_version, results.cycles_done) == (1, DONE)
    assert results.data_vars.keys() | results.coords.keys() >= {"time", "state_members", "ess"}
    assert np.isfinite(results.state_mean[:DONE]).all() and results.state_mean[DONE:].isnull().all()
    with h5py.File(sample / "checkpoint.h5") as checkpoint:
        mean = checkpoint["weights"][()] @ checkpoint["members"][()]
    np.testing.assert_allclose(results.state_mean.isel(time=DONE - 1), mean, rtol=0, atol=1e-12)


def test_the_report_reads_the_results(tmp_path):
    shutil.copy(SAMPLES / "table/results.h5", tmp_path)
    assert main(["report", str(tmp_path)]) == 0
    assert "adaptive-enkf-sis" in (tmp_path / "report.html").read_text()


@pytest.mark.mpi
@pytest.mark.portable
def test_the_checkpoint_goes_on_to_the_numbers_of_an_unbroken_run(workspace, sample):
    stored = read_results(sample)
    if (table := sample / "levels.csv").exists():
        workspace.write(table.name, table.read_text() + LATER)
    expected = workspace.run(experiment=sample / "experiment.toml")
    arguments = ["run", str(sample / "experiment.toml"), "-o", str(sample), "--resume"]
    assert workspace.command(*arguments) == 0, workspace.err
    assert f"Resuming after cycle {DONE}" in workspace.out
    for name in expected.keys() - stored.keys():  # what the release did not store stays empty
        if isinstance(expected[name], np.ndarray):
            expected[name][:DONE] = np.nan
    assert_same_results(sample, expected, atol=1e-9)
    found = read_results(sample)
    assert found["cycles_done"] == 6
    np.testing.assert_array_equal(
        found["forecast_seconds"][:DONE], stored["forecast_seconds"][:DONE]
    )


def test_the_manual_names_every_part_of_the_checkpoint(sample):
    documented = set(re.findall(r"`(\w+)[`/]", (DOCS / "methods/checkpoint-file.md").read_text()))
    with h5py.File(sample / "checkpoint.h5") as file:
        assert {*file, *file.attrs, *json.loads(file.attrs["header"])} <= documented
