"""Work folders that a killed run left are cleared, and no others."""

import subprocess
import sys

import pytest
from runs import DATA, WALK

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


@pytest.mark.parametrize("on_failure", ["stop", "replace"])
def test_a_program_that_is_signalled_with_its_rank_leaves_no_folder(tmp_path, on_failure):
    script = "[ {t0} = 1.0 ] && kill $PPID $$; cp {input} {output}"
    keys = f'model={{command=["sh", "-c", "{script}"], work_folder="{tmp_path}"}}'
    (tmp_path / "data.csv").write_text(DATA)
    (tmp_path / "walk.toml").write_text(WALK)
    options = "--set", keys, "--set", f"ensemble.on_failure={on_failure}"
    command = [sys.executable, "-m", "pardas", "run", "walk.toml", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert done.returncode == 75, done.stderr
    assert "after cycle 1 of 4" in done.stdout + done.stderr
    assert not [*tmp_path.glob("pardas-member-*")]
