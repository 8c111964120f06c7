import pytest
from faults.comparing import assert_same_results
from faults.injected import WRITES, full_disk
from runs import read_results

from pardas.io import hdf5
from pardas.io.results.checkpoint import read_header

pytestmark = [pytest.mark.mpi, pytest.mark.portable]
SETTINGS = ["model.size=200", "output={checkpoint_every=1,members_every=1}"]


@pytest.mark.parametrize("serial", [False, True], ids=["this h5py", "serial"])
def test_the_last_checkpoint_survives_a_disk_that_fills(workspace, monkeypatch, serial):
    if serial:
        monkeypatch.setattr(hdf5, "is_parallel", lambda: False)
    expected = workspace.run(*SETTINGS)
    for write in WRITES:
        with full_disk(write):
            message = workspace.error(*SETTINGS, status=1)
        name = "checkpoint.h5" if "checkpoint" in write else "results.h5"
        assert f"cannot write {workspace.output / name}" in message
        assert "File too large" in message or "full disk" in message
        assert {path.name for path in workspace.output.iterdir()} == {"results.h5", "checkpoint.h5"}
        assert read_header(workspace.output).cycles_done == 2
        assert read_results(workspace.output)["cycles_done"] == 2 + ("checkpoint" in write)
        assert workspace.command(*workspace.arguments(*SETTINGS), "--resume") == 0, workspace.err
        assert_same_results(workspace.output, expected)
