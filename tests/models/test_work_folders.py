"""Work folders that a killed run left are cleared, and no others."""

import subprocess
import sys

import pytest

from pardas.errors import RunError
from pardas.models.starting.work_folders import WorkFolder, clear_abandoned

DYING = """
import os, sys
from pardas.models.starting.work_folders import WorkFolder
with WorkFolder(sys.argv[1], 7, "") as work:
    (work / "deep").mkdir()
    (work / "deep/input.nc").touch()
    os._exit(0)
"""


def test_only_a_dead_process_loses_its_folder(tmp_path):
    with pytest.raises(RunError, match="is kept"), WorkFolder(tmp_path, 1, "") as failed:
        raise RunError("no")
    (others := tmp_path / "pardas-member-2-elsewhere").mkdir()
    (others / ".in-use-0").touch()
    with WorkFolder(tmp_path, 3, "") as live:
        subprocess.run([sys.executable, "-c", DYING, tmp_path], check=True)
        assert len([*tmp_path.iterdir()]) == 4
        clear_abandoned(tmp_path)
        assert {*tmp_path.iterdir()} == {failed, others, live}
    assert {*tmp_path.iterdir()} == {failed, others}
