"""Who advances which member, and the twin's truth. No test reads a clock: programs await others."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import pardas
from pardas.errors import InputError, RunError
from pardas.parallel.dispatch import dispatch
from pardas.parallel.waiting import wait_until

WORLD = MPI.COMM_WORLD
pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::pardas.FilterWarning")]
HALVE = """awk '{ printf "%.17g\\n", $1 / 2 }' "$1" > "$2" """


def twin(model, /, size=5, window=None, filter="etkf", **more):
    experiment = {
        "model": model,
        "variables": {"x": {"shape": [3], "mean": 1, "std": 1, "noise_std": 0.3}},
        "ensemble": {"size": size},
        "twin": {"cycles": 3, "interval": 1.0} | more,
        "observations": {"error_std": "30%"} | ({"window": window} if window else {}),
        "filter": {"name": filter},
    }
    return pardas.run_experiment(experiment, quiet=True)


def program(script, folder="", **keys):
    """In the script, $3 is the member, $4 the start time and $5 a folder that all ranks see."""
    words = ["{input}", "{output}", "{member}", "{t0}", str(folder), *(f"{{{k}}}" for k in keys)]
    return {"command": ["sh", "-c", f"{script}\n{HALVE}", "model", *words], "timeout": 60, **keys}


def halve(state, t0, t1, rng, comm):
    return {"x": state["x"] / 2}


def assert_alike(found, expected):
    for name in ("x_members", "x_truth", "x_mean"):
        np.testing.assert_array_equal(found[name], expected[name])


@pytest.mark.parametrize("size", [2, 5])
@pytest.mark.parametrize("window", [None, 2.0, 1.5])
def test_results_are_the_same_wherever_members_and_truth_run(size, window, monkeypatch):
    ways = [program(":"), *({"name": halve, "ranks_per_member": n + 1} for n in range(WORLD.size))]
    found = [twin(model, size, window) for model in ways]
    monkeypatch.setattr("pardas.cycle.forecast.Forecaster.has_room", lambda *_: False)
    expected = twin({"name": halve}, size, window)
    for results in found:
        assert_alike(results, expected)


@pytest.mark.mpi(min_size=2)
def test_a_slow_members_neighbours_go_to_other_ranks(shared_tmp):
    """Member 0 ends only after member 1, which lives on the same rank."""
    script = 'while [ $3$6 = 0member ] && [ ! -e "$5/1-$4" ]; do sleep 0.01; done; touch "$5/$3-$4"'
    found = twin(program(script, shared_tmp, who="member"), 6, model={"who": "truth"})
    assert_alike(found, twin({"name": halve}, 6))


@pytest.mark.mpi(min_size=2)
def test_members_start_by_their_times_in_this_run_alone(shared_tmp, monkeypatch):
    """The others await the one that must start first: in a new run 0, then the slow one."""

    def later_ones_seem_slower(tasks, *others):
        dispatch(replace(tasks, took=lambda task, _: tasks.took(task, task)), *others)

    monkeypatch.setattr("pardas.cycle.sharing.dispatch", later_ones_seem_slower)
    script = """touch "$5/$6-$3-$4"; first=8; [ $4 != 0.0 ] || first=0
        while [ $6 = member ] && [ ! -e "$5/member-$first-$4" ]; do sleep 0.01; done"""
    for run in "ab":
        (shared_tmp / run).mkdir(exist_ok=True)
        found = twin(program(script, shared_tmp / run, who="member"), 9, model={"who": "truth"})
        assert_alike(found, twin({"name": halve}, 9))


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("window", [None, 2.0])
def test_the_truth_runs_beside_the_members(shared_tmp, window):
    """It ends only after a member has begun the same forecast, as a program or a function."""
    script = 'touch "$5/$6-$4"; while [ ! -e "$5/member-$4" ]; do sleep 0.01; done'
    found = twin(program(script, shared_tmp, who="member"), 5, window, model={"who": "truth"})

    def step(state, t0, t1, rng, who):
        (shared_tmp / f"python-{who}-{t0}").touch()
        assert wait_until((shared_tmp / f"python-member-{t0}").exists, 60)
        return halve(state, t0, t1, rng, None)

    assert_alike(twin({"name": step, "who": "member"}, 5, window, model={"who": "truth"}), found)


@pytest.mark.parametrize(("bad", "later"), [(0, "sleep 3600"), (2, "exit 4"), (4, ":")])
def test_the_lowest_failure_is_named_and_running_programs_are_ended(shared_tmp, bad, later):
    script = f"[ $6 = truth ] || [ $3 -lt {bad} ] || {{ [ $3 = {bad} ] && exit 3; {later}; }}"
    model = program(script, who="member") | {"work_folder": str(shared_tmp), "timeout": 3600}
    with pytest.raises(RunError, match=f"member {bad} between times 0 and 1: .* status 3"):
        twin(model, model={"who": "truth"})
    assert_alike(twin(program(":")), twin({"name": halve}))  # no message is left over


def test_a_parameter_named_comm_does_not_make_a_model_parallel():
    def step(state, t0, t1, rng, comm=0.5):
        return state

    with pytest.raises(InputError, match=r"model\.ranks_per_member: .* argument `comm`"):
        twin({"name": step, "ranks_per_member": 2})


def test_a_model_that_always_fails_does_so_for_the_truth(shared_tmp):
    def broken(state, t0, t1, rng):
        raise ValueError("broken")

    for model in ({"name": broken}, program("exit 3") | {"work_folder": str(shared_tmp)}):
        with pytest.raises(RunError, match="for the twin's truth between times 0 and 1"):
            twin(model)


def test_an_operator_that_fails_for_the_truth_alone_is_named_in_a_window():
    class Clock(pardas.Model):
        def __init__(self, speed=1.0):
            self.speed = speed

        def advance(self, block, t0, t1, rng):
            return np.full(block.shape, self.speed * t1) + 0.01 * rng.normal(block.shape[1])

    def seen(block):
        if (abs(block - 5) < 1).any():
            raise ValueError("out of range")
        return block

    experiment = {
        "model": {"name": Clock},
        "ensemble": {"size": 5, "mean": [0, 0], "std": 0.1},
        "twin": {"cycles": 2, "interval": 1.0, "model": {"speed": 5.0}},
        "observations": {"error_std": 1, "window": 2, "operator": seen},
        "filter": {"name": "etkf"},
    }
    with pytest.raises(RunError, match="out of range"):
        pardas.run_experiment(experiment, quiet=True)
