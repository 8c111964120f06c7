"""The examples of users' own models, run as they are."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from runs import read_results

from launch import pardas

EXAMPLES = Path(__file__).parents[2] / "examples"
PENDULUM = EXAMPLES / "pendulum/pendulum.toml"


def test_the_pendulum_is_short():
    assert len(PENDULUM.with_suffix(".py").read_text().splitlines()) <= 10
    assert len(PENDULUM.read_text().splitlines()) <= 20


@pytest.mark.long
def test_the_pendulum_gives_the_same_on_three_ranks(workspace):
    job = pardas("run", PENDULUM, "-o", workspace.folder / "three", ranks=3)
    assert job.returncode == 0, job.stderr
    three, one = read_results(workspace.folder / "three"), workspace.run(experiment=PENDULUM)
    assert three["ranks"] == 3 and "damping" in job.stdout
    np.testing.assert_allclose(three["damping_members"], one["damping_members"], rtol=1e-8)


@pytest.mark.long
def test_the_damping_is_recovered_within_its_stated_uncertainty(workspace):
    runs = [workspace.run(f"seed={seed}", experiment=PENDULUM) for seed in range(10)]
    means, spreads = np.array([(r["damping_mean"][-1], r["damping_spread"][-1]) for r in runs]).T
    assert spreads.max() < 0.2 / 5
    # The central 99% of a chi-squared variable with 10 degrees of freedom.
    assert 2.16 < (((means - 0.3) / spreads) ** 2).sum() < 25.2


def test_the_c_model_runs_in_a_folder_with_an_awkward_name(workspace):
    folder = shutil.copytree(EXAMPLES / "c-model", workspace.folder / "my model; {input} $x")
    subprocess.run(
        ["cc", "-Wall", "-Werror", "-o", "model", "model.c", "-lm"], cwd=folder, check=True
    )
    results = workspace.run(experiment=folder / "cooling.toml")
    excess = results["state_truth"] - 20
    np.testing.assert_allclose(excess[1:] / excess[:-1], np.exp(-0.1), rtol=1e-14)
    assert abs(results["rate_mean"][-1] - 0.1) < 3 * results["rate_spread"][-1] < 0.01
