"""`pardas example`, and its copies."""

# The imported fixture is also an argument.
# ruff: noqa: F811
import os
import subprocess
import sys
from pathlib import Path

import pytest
from runs import read_results, workspace  # noqa: F401

from launch import _environment

EXAMPLES = sorted(path.name for path in Path(__file__).parents[2].glob("examples/*/"))
NEED_HPC = {"mpi-model"}  # the system's mpicc and netCDF's headers
# The ocean's commands take many minutes; drivers/test_ocean.py runs them in a short form.
QUICK = [name for name in EXAMPLES if name != "ocean"]
AWKWARD = "my 'copy' } $(echo x) \\1 é"


def shell(*arguments, cwd, **env):
    job = subprocess.run(
        ["bash", "-e", *arguments],
        cwd=cwd,
        env=_environment(env),
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert job.returncode == 0, job.stdout + job.stderr
    return job.stdout


def test_list_describes_every_example(workspace):
    assert workspace.command("list") == 0
    section = workspace.out.partition("Examples\n")[2].partition("Models\n")[0]
    described = dict(line.split(maxsplit=1) for line in section.splitlines())
    assert list(described) == [*EXAMPLES, "slurm"]


@pytest.mark.long
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.hpc] * (name in NEED_HPC)) for name in QUICK]
)
def test_the_printed_commands_run_the_copy(workspace, name, monkeypatch):
    monkeypatch.setenv("PATH", os.defpath)  # as when no environment is activated
    assert workspace.command("example", name, str(workspace.folder / AWKWARD)) == 0
    lines = workspace.out.splitlines()
    # The test extra has installed what the examples need.
    commands = [line for line in lines if line.startswith("    ") and "pip install" not in line]
    shell("-c", "\n".join(commands), cwd=workspace.folder)
    assert any((workspace.folder / AWKWARD / "results").iterdir())


def test_nothing_is_overwritten_or_half_copied(workspace):
    workspace.write("pendulum.toml", "mine")
    before = sorted(workspace.folder.iterdir())
    assert workspace.command("example", "pendulum", str(workspace.folder)) == 2
    assert f"would overwrite {workspace.folder / 'pendulum.toml'};" in workspace.err
    assert (workspace.folder / "pendulum.toml").read_text() == "mine"
    assert sorted(workspace.folder.iterdir()) == before


@pytest.mark.parametrize(
    ("name", "folder", "message"),
    [("pendulm", "new", "did you mean 'pendulum'"), ("pendulum", "data.csv/x", "Not a directory")],
)
def test_bad_arguments_get_one_line(workspace, name, folder, message):
    assert workspace.command("example", name, str(workspace.folder / folder)) == 2
    assert message in workspace.err and len(workspace.err.splitlines()) == 1


@pytest.mark.mpi
def test_ranks_make_one_copy(workspace):
    assert workspace.command("example", "pendulum", str(workspace.output)) == 0
    assert workspace.out.count("Copied") == 1
    assert (workspace.output / "pendulum.py").exists()


def test_copied_job_scripts_find_their_folder_and_this_python(workspace):
    folder, copy = workspace.folder, workspace.folder / AWKWARD
    assert workspace.command("example", "slurm", str(copy)) == 0

    def submit(script, srun):
        """As SLURM does, this runs a copy of the script, in another folder."""
        workspace.write("spooled", (copy / script).read_bytes())
        workspace.write("srun", f"#!/bin/bash\nwhile [[ $1 == --* ]]; do shift; done\n{srun}\n")
        (folder / "srun").chmod(0o755)
        env = {"PATH": f"{folder}:{os.defpath}", "PARDAS_PYTHON": None, "PARDAS_SLURM": None}
        return shell("spooled", "-o", "out", "walk.toml", cwd=folder, SLURM_ARRAY_TASK_ID=1, **env)

    pythons = {submit(script.name, 'echo "$1"') for script in copy.glob("*.sbatch")}
    assert pythons == {f"{sys.executable}\n"}
    submit("one-node.sbatch", 'unset SLURM_ARRAY_TASK_ID; exec "$@"')
    assert read_results(workspace.output)["cycles_done"] == 4
