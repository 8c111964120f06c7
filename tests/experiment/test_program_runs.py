"""Experiments whose model is a program."""

import json

import numpy as np
import pytest
from runs import WALK

pytestmark = pytest.mark.mpi

HALVE = """\
#!/bin/sh
[ "$3" = "$4" ] && { echo "no convergence" >&2; exit 4; }
awk '{ printf "%.17g\\n", $1 / 2 }' "$1" > "$2"
"""
AWKWARD = "my model; touch {x} $x.sh"


def use(workspace, *program):
    command = json.dumps([*program, "{input}", "{output}", "{member}", "{bad}"])
    keys = f'command = {command}\nbad = -1\nwork_folder = "."'
    workspace.write("walk.toml", WALK.replace('name = "random-walk"', keys))
    workspace.write(AWKWARD, HALVE)
    (workspace.folder / AWKWARD).chmod(0o755)


@pytest.mark.parametrize("program", [[f"./{AWKWARD}"], ["sh", AWKWARD]])
def test_a_program_with_an_awkward_name_equals_the_function(workspace, program):
    workspace.write("own.py", "def step(state, t0, t1, rng): return state / 2")
    expected = workspace.run("model.name=own.py:step")
    use(workspace, *program)
    found = workspace.run()
    np.testing.assert_array_equal(found["state_members"], expected["state_members"])
    assert not list(workspace.folder.glob("pardas-member-*"))

    (workspace.folder / "elsewhere").mkdir(exist_ok=True)
    workspace.write("elsewhere/again.toml", found["experiment"])
    again = workspace.run(experiment=workspace.folder / "elsewhere/again.toml")
    np.testing.assert_array_equal(again["state_members"], expected["state_members"])


def test_a_failed_member_stops_the_run_or_is_replaced(workspace):
    use(workspace, "sh", AWKWARD)
    message = workspace.error("model.bad=5", status=1)
    (kept,) = workspace.folder.glob("pardas-member-*")
    for words in ("member 5 between times 0 and 1", "status 4", "no convergence", str(kept)):
        assert words in message
    results = workspace.run("model.bad=5", "ensemble.on_failure=replace")
    assert results["members_replaced"].tolist() == [1, 1, 1, 1]
    assert workspace.err.count("redrawn") == 1


def test_a_command_from_the_command_line_finds_files_in_the_current_folder(workspace, monkeypatch):
    use(workspace, "absent")
    (workspace.folder / "shell").mkdir(exist_ok=True)
    workspace.write("shell/halve.sh", HALVE)
    monkeypatch.chdir(workspace.folder / "shell")
    results = workspace.run('model.command=["sh", "halve.sh", "{input}", "{output}", "{bad}"]')
    assert results["cycles_done"] == 4


REFUSED = {
    'model.command=["./absent", "{bad}"]': "model.command: command cannot start",
    'model.command=["cp a b", "{bad}"]': "an item of its own",
    'model.command=["./data.csv", "{bad}"]': "not executable",
    "model.command=./model a b": "a list of words",
    "model.command=[]": "a list of words",
    "model.timeout=0": "model.timeout",
    "model.timout=5": "did you mean 'timeout'",
    "model.format=nyp": "did you mean 'npy'",
    "model.seed=3": "its own meaning",
    "model.work_folder=absent": "a folder that exists",
    "model.name=lorenz63": "give only one",
    "parameters.rate={mean=1, std=1}": "command has no {rate}",
    "parameters.timeout={mean=1, std=1}": "its own meaning",
}


def test_bad_keys_are_refused_before_any_work(workspace):
    use(workspace, "true")
    for override, words in REFUSED.items():
        assert words in workspace.error(override)
    assert not workspace.output.exists()


def test_the_iterative_filter_runs_a_program_again(workspace):
    use(workspace, "sh", AWKWARD)
    expected, found = (workspace.run(f"filter.name={name}") for name in ("etkf", "ienks"))
    np.testing.assert_allclose(found["state_members"], expected["state_members"], atol=1e-9)
