"""Programs and experiment files written for a release run on today's package."""

import shutil
import subprocess
import tomllib

import numpy as np
import pytest
from drivers.checking import assert_prints_figures_and_draws, is_script
from promises.releases import RELEASES, ROOT, each

from launch import launch

pytestmark = pytest.mark.long
TODAY = {"PYTHONPATH": ROOT}
MOST_CYCLES = 2


def assert_whole(results):
    assert results["cycles_done"] == len(results["time"]) > 0
    means = [values for name, values in results.items() if name.endswith("_mean")]
    assert means and all(np.isfinite(values).any() for values in means)
    assert np.isfinite(results["ess"]).all()


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_has_left_the_surface(checkout, release):
    then, now = (
        set((folder / "tests/api/surface.txt").read_text().splitlines())
        for folder in (checkout(release), ROOT)
    )
    # An argument may gain a default.
    assert sorted(then - now - {line.replace("=)", ")") for line in now}) == []


@pytest.mark.parametrize(("release", "path"), each("drivers/**/*.py", containing="__main__"))
def test_driver(checkout, release, path, tmp_path):
    assert_prints_figures_and_draws(checkout(release) / path, tmp_path, env=TODAY)


@pytest.mark.parametrize(("release", "path"), each("**/examples/*/*.toml"))
def test_example(checkout, release, path, workspace):
    original = checkout(release) / path
    folder = shutil.copytree(original.parent, workspace.folder / "example")
    for source in folder.glob("*.c"):
        subprocess.run(["cc", "-o", source.with_suffix(""), source, "-lm"], check=True)
    # Such a script prepares the experiment's files, and then runs it.
    scripts = [script for script in folder.glob("*.py") if is_script(script.read_text())]
    for script in scripts:
        job = launch(script, cwd=workspace.folder, env=TODAY)
        assert job.returncode == 0, job.stderr
        assert job.stdout and "nan" not in job.stdout.split()
    if not scripts:
        assert_whole(workspace.run(experiment=folder / original.name))


@pytest.mark.parametrize(("release", "path"), each("pardas/**/presets/*.toml"))
def test_preset(checkout, release, path, workspace):
    preset = checkout(release) / path
    is_twin = "twin" in tomllib.loads(preset.read_text())
    shorter = [f"twin.cycles={MOST_CYCLES}", "twin.burn_in=0"] * is_twin
    assert_whole(workspace.run(*shorter, experiment=preset))
