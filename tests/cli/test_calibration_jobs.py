"""Calibrations as jobs of their own, which are signalled, killed and resumed on other ranks."""

import signal

import pytest
import xarray as xr

import pardas
from launch import pardas as command

EXPERIMENT = """\
[model]
name = "model.py:step"

[variables]
level = { mean = 1, std = 1, min = 0 }

[parameters]
rate = { distribution = "lognormal", mean = 1, std = 0.5 }
bed = { mean = 0, std = 1, shape = [130, 130], field = { basis = "cosine", decay = 2 } }

[observations]
file = "data.csv"
error_std = 0.3

[ensemble]
size = 11
start_time = 2020-01-01

[calibration]
steps = 3
min_members = 4

[forecast]
length = 1
"""
MODEL = """\
import os
import h5py

def step(state, t0, t1, rng, rate, bed):
    assert t0 != 1 or rng.random() > 0.3
    if "SIGNAL" in os.environ and os.path.exists("out/results.h5"):
        with h5py.File("out/results.h5", locking=False) as file:
            if file.attrs["steps_done"] == 1:
                os.kill(os.getpid(), int(os.environ["SIGNAL"]))
    return {"level": state["level"] + rate + 0.1 * bed[40, 70]}
"""
DATA = "date,level\n2020-01-02,2\n2020-01-03,3.2\n2020-01-04,4.1\n"


@pytest.mark.long
def test_it_resumes_after_a_signal_and_a_kill_on_any_ranks(tmp_path):
    for name, text in {"fit.toml": EXPERIMENT, "model.py": MODEL, "data.csv": DATA}.items():
        (tmp_path / name).write_text(text)

    def calibrate(flag, status=0, **options):
        job = command("calibrate", "fit.toml", "-o", "out", flag, cwd=tmp_path, **options)
        assert job.returncode == status, job.stderr
        return pardas.open_results(tmp_path / "out")

    whole = calibrate("--overwrite")
    assert len(whole.failed_member) and str(whole.observation_time.values[0])[:10] == "2020-01-02"
    assert calibrate("--overwrite", -9, env={"SIGNAL": int(signal.SIGKILL)}).steps_done == 1
    assert calibrate("--resume").identical(whole)
    stopped = calibrate("--overwrite", 75, ranks=2, env={"SIGNAL": int(signal.SIGTERM)})
    assert stopped.steps_done == 1
    xr.testing.assert_allclose(calibrate("--resume", ranks=3), whole, rtol=1e-9, atol=1e-9)
