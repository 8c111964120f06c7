# The imported fixture is also an argument.
# ruff: noqa: F811
import errno
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from runs import read_results, workspace  # noqa: F401

from pardas.cli import run as run_command
from pardas.io import hdf5
from pardas.io.results import writer as results
from pardas.parallel.team import Team

pytestmark = [
    pytest.mark.mpi,
    pytest.mark.filterwarnings("ignore:numpy.ndarray size changed"),
]

OCEAN = """\
import numpy as np
import pardas

class Ocean(pardas.Model):
    space = {
        "sst": pardas.Grid((2, 3), spacing=(10, 5)),
        "salt": pardas.Grid((2, 3), spacing=(10, 5)),
        "tide": pardas.Points([[50, 1], [51, 2]], sphere=True),
    }

    def initial_state(self):
        return 100 * np.arange(14)

    def advance(self, block, t0, t1, rng):
        return block + 0.1 * rng.normal(14)
"""


def ocean(workspace, *overrides):
    workspace.write("ocean.py", OCEAN)
    ensemble = "ensemble={size=7,std=1}"
    return workspace.run(
        "model.name=ocean.py:Ocean", ensemble, "output.members_every=2", *overrides
    )


@pytest.mark.portable
def test_xarray_opens_the_file_with_named_dimensions(workspace):
    workspace.write("data.csv", "date,a\n2020-02-28,0\n2020-02-29,1\n2020-03-02,0\n2020-03-07,1\n")
    ocean(workspace)
    with xr.open_dataset(workspace.output / "results.h5") as data:
        assert data.sst_mean.dims == data.salt_forecast_spread.dims == ("time", "y", "x")
        assert data.tide_members.dims == ("member", "tide_point")
        assert data.sst_snapshots.dims == ("snapshot", "member", "y", "x")
        assert list(data.tide_mean.tide_lat) == [50, 51]
        assert list(data.snapshot.dt.strftime("%m-%d")) == ["02-29", "03-07"]
        assert float(data.salt_mean.sel(time="2020-03-02", y=10, x=5)) == pytest.approx(1000, abs=9)
        mean = (data.sst_snapshots * data.snapshot_weights).sum("member")
        np.testing.assert_allclose(mean, data.sst_mean[1::2], atol=1e-10)
        np.testing.assert_array_equal(data.tide_snapshots[-1], data.tide_members)
        assert (data.format_version, data.cycles_done) == (1, 4)


@pytest.mark.portable
@pytest.mark.parametrize(("members", "values"), [(7, 2**22), (7, 2), (7, 13), (2, 4)])
@pytest.mark.parametrize("serial", [False, True])
def test_every_way_of_writing_gives_the_one_rank_file(
    workspace, monkeypatch, tmp_path, members, values, serial
):
    with monkeypatch.context() as patch:
        patch.setattr(hdf5, "WRITE_VALUES", values)
        if serial:
            patch.setattr(hdf5, "is_parallel", lambda: False)
        found = ocean(workspace, f"ensemble.size={members}")
    monkeypatch.setattr(run_command, "Team", SimpleNamespace(of=Team.alone))
    workspace.output = tmp_path
    expected = ocean(workspace, f"ensemble.size={members}")
    assert found.keys() == expected.keys()
    for name, array in expected.items():
        if isinstance(array, np.ndarray) and not name.endswith("seconds"):
            np.testing.assert_allclose(found[name], array, atol=1e-9, equal_nan=False, err_msg=name)


@pytest.mark.parametrize("name", ["data.csv/out", "x" * 300])
def test_a_folder_that_cannot_be_made_is_refused(workspace, name):
    workspace.output = workspace.folder / name
    assert workspace.command(*workspace.arguments()) == 2
    assert workspace.err.count("cannot write") == 1


def test_results_too_large_for_the_disk_leave_the_old_ones(workspace, monkeypatch):
    workspace.run()
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=100))
    assert "MiB free" in workspace.error("ensemble.size=9")
    assert len(read_results(workspace.output)["weights"]) == 7


def test_a_disk_that_fills_keeps_the_cycles_written(workspace, monkeypatch):
    opened = []

    def open_until_full(path, mode):
        opened.append(path)
        if len(opened) > 3:
            raise OSError(errno.ENOSPC, "write failed")
        return hdf5.open_alone(path, mode)

    monkeypatch.setattr(results, "open_alone", open_until_full)
    monkeypatch.setattr(results, "BATCH_VALUES", 0)
    assert "results.h5: No space left on device" in workspace.error(status=1)
    assert read_results(workspace.output)["cycles_done"] == 2
