"""Veros as a model: the short form of its twin, its restarts, and two ranks to a member."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from drivers.checking import assert_prints_figures_and_draws
from runs import read_results

from launch import launch, pardas

pytestmark = pytest.mark.long
ROOT = Path(__file__).parents[2]
LITTER = shutil.ignore_patterns("members", "results", "__pycache__")

REPLAY = """
import acc, numpy as np, spin_up
from mpi4py import MPI

comm = MPI.COMM_SELF
veros, start = acc.setup(comm), {}
ocean, vs = veros.state, veros.state.variables
state = acc.step(acc.save(ocean, start), 0, 1, None, start, comm)
state["temp"] = spin_up.disturbed(state["temp"], vs, np.random.default_rng(0))
state = acc.step(state, 0, 0.5, None, start, comm)
whole, kept = {}, dict(start)
for _ in range(5):  # Veros alone
    veros.step(ocean)
acc.save(ocean, whole)

other = {name: 0.9 * field for name, field in state.items()}
for days in (0.5, 1.5, 0.5):
    acc.step(other, 0, 0.5, None, dict(start), comm)  # another member has had the model
    state = acc.step(state, 0, days, None, kept, comm)
assert len(whole) == 27 and abs(whole["restart_u"] - start["restart_u"]).max() > 1e-3
for name in whole:
    np.testing.assert_array_equal(kept[name], whole[name], name)

# Density, and a flow without divergence, follow an analysis.
sheared = state["u"] + 0.01 * np.random.default_rng(1).normal(size=state["u"].shape)
sheared = np.where(vs.maskU[2:-2, 2:-2].T, sheared, np.nan)
acc.load(ocean, state | {"temp": state["temp"] + 1, "u": sheared}, kept, comm)
rho = (vs.rho - kept["restart_rho"])[2:-2, 2:-2, :, vs.tau]
w = (vs.w - kept["restart_w"])[2:-2, 2:-2, :, vs.tau]
assert (rho[5:, :, -1] < -0.1).all() and abs(w[..., -1]).max() < 1e-9 * abs(w).max()
"""


@pytest.fixture
def example(tmp_path):
    shutil.copytree(ROOT / "examples/ocean", tmp_path, dirs_exist_ok=True, ignore=LITTER)
    return tmp_path


def test_the_short_twin_beats_the_open_loop(tmp_path):
    out = assert_prints_figures_and_draws(ROOT / "drivers/ocean.py", tmp_path, ranks=2)
    table = [line.split() for line in out.splitlines() if line.split()[:1] == ["0"]]
    ratio, spread = ({row[1]: float(row[at]) for row in table} for at in (-2, -1))
    assert ratio["temp"] < 0.5 and ratio["u"] < 0.9 and 0.5 < spread["temp"] < 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ocean-0", "ocean.png"]


def test_split_forecasts_replay_an_unbroken_run_in_silence(example):
    (example / "replay.py").write_text(REPLAY)
    job = launch(example / "replay.py", cwd=example)
    assert (job.returncode, job.stdout, job.stderr) == (0, "", "")
    assert not [path for path in example.iterdir() if path.suffix in (".nc", ".h5")]


def test_two_ranks_to_a_member_give_the_analysis_of_one(example):
    make = "import pathlib, spin_up; spin_up.make_members(pathlib.Path('members'), 3, 0, 1, 1)"
    job = launch("-c", make, cwd=example)
    assert job.returncode == 0, job.stderr
    keys = ["twin.interval=0.5", "twin.cycles=4", "twin.burn_in=0"]
    keys += [f"observations.{source}.window=1" for source in range(2)]
    for ranks in (1, 2):
        sets = [f"--set={key}" for key in (*keys, f"model.ranks_per_member={ranks}")]
        job = pardas("run", "ocean.toml", "-o", ranks, *sets, ranks=ranks, cwd=example, timeout=200)
        assert job.returncode == 0, job.stderr
    one, two = (read_results(example / str(ranks)) for ranks in (1, 2))
    for name in ("temp", "u", "v"):
        assert np.nanmax(abs(one[f"{name}_mean"] - one[f"{name}_forecast_mean"])) > 1e-3
        for part in (f"{name}_members", f"{name}_mean", f"{name}_truth"):
            np.testing.assert_allclose(two[part], one[part], rtol=0, atol=1e-9)


def test_without_veros_it_says_what_to_install(example):
    (example / "veros.py").write_text("raise ImportError")
    for job in (
        launch("spin_up.py", cwd=example),
        launch("-m", "pardas", "run", "ocean.toml", cwd=example),
    ):
        (line,) = [line for line in job.stderr.splitlines() if "eros" in line]
        assert job.returncode and "python -m pip install veros" in line
