"""The package as users get it: a wheel, built from the source archive, away from the checkout."""

import shutil
from pathlib import Path

import pytest
from runs import read_results

from launch import launch
from pardas.cli import shipped

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    source, site = folder / "source", folder / "site"
    for name in ("pardas", "examples", "slurm"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    (source / "examples/newcomer/data").mkdir(parents=True)
    (source / "examples/newcomer/data/flow.csv").write_text("time,flow\n")
    (source / "examples/newcomer/new.toml").write_text("# Named nowhere else.\n")
    (source / "examples/c-model/model").write_text("compiled in place")
    built = launch("-m", "build", "--no-isolation", "-o", folder, source)
    assert built.returncode == 0, built.stdout + built.stderr
    (wheel,) = folder.glob("*.whl")
    installed = launch("-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    assert installed.returncode == 0, installed.stderr
    shutil.rmtree(source)
    return site


@pytest.fixture
def command(site, tmp_path):
    def run(*arguments):
        job = launch(site / "bin/pardas", *arguments, cwd=tmp_path, env={"PYTHONPATH": site})
        assert job.returncode == 0, job.stderr
        return job.stdout

    return run


def test_the_wheel_runs_nile_outside_the_checkout(command, site, tmp_path):
    command("run", "nile")
    results = read_results(tmp_path / "results/nile")
    assert results["cycles_done"] == 100
    assert str(site) in results["experiment"]  # the data came from the wheel
    assert (site / "pardas/py.typed").exists()


def test_the_pendulum_runs_in_an_empty_folder(command, tmp_path):
    command("example", "pendulum", "here")
    command("run", "here/pendulum.toml")
    assert read_results(tmp_path / "results/pendulum")["cycles_done"] == 50


def test_the_wheel_has_every_example_and_no_litter(site):
    for folder in shipped.examples().values():
        for file in shipped.files(folder):
            copy = site / shipped.IN_WHEEL / file.relative_to(ROOT)
            assert copy.read_bytes() == file.read_bytes()
    assert not (site / shipped.IN_WHEEL / "examples/c-model/model").exists()


def test_a_new_folder_is_listed_and_copied(command, tmp_path):
    assert "newcomer Named nowhere else" in " ".join(command("list").split())
    assert "run new.toml" in command("example", "newcomer", "here")
    assert (tmp_path / "here/data/flow.csv").read_text() == "time,flow\n"
