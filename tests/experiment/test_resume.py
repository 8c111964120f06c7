import os
import signal

import h5py
import pytest
from faults.comparing import assert_same_results
from faults.injected import IS_LAST, before_call
from mpi4py import MPI
from runs import DATA, read_results

from pardas.io.lock import claim
from pardas.io.results.writer import ResultsWriter

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
LATER = "5,1.25\n5,1.5\n6,0.75\n"
# The last rank alone gets the signal, in the third cycle. The model may fail from it.
SIGNALLED = """\
import os
from mpi4py import MPI

def step(state, t0, t1, rng):
    if t1 == 3 and "SIGNAL" in os.environ and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        os.kill(os.getpid(), int(os.environ.pop("SIGNAL")))
        assert "FAIL" not in os.environ
    return rng.normal(state)
"""


def resume(workspace, *overrides, **options):
    return workspace.command(*workspace.arguments(*overrides, **options), "--resume")


def on_root(action):
    WORLD.Barrier()
    if WORLD.rank == 0:
        action()
    WORLD.Barrier()


@pytest.mark.parametrize(
    "settings",
    [
        ["filter.inflation=adaptive", "output.members_every=2"],
        ["filter.name=adaptive-enkf-sis"],
        ["filter.name=ienks", "filter.lag=3", "filter.rotate=true", "filter.inflation=1.1"],
        ["filter.name=enkf-sis", "filter.proposal_size=12"],
        ["filter.name=sis", "ensemble.size=2", "parameters.noise_std={mean=1,std=0.1}"],
    ],
    ids=lambda settings: settings[0],
)
def test_later_observations_extend_a_run_bit_for_bit(workspace, settings):
    workspace.write("data.csv", DATA + LATER)
    expected, summary = workspace.run(*settings), workspace.out.splitlines()[-7:-2]
    workspace.write("data.csv", DATA)
    workspace.run(*settings)
    workspace.write("data.csv", DATA + LATER)
    for done in (4, 6):
        assert resume(workspace, *settings) == 0, workspace.err
        assert f"Resuming after cycle {done}" in workspace.out
        assert_same_results(workspace.output, expected)
        assert workspace.out.splitlines()[-7:-2] == summary


@pytest.mark.parametrize(
    ("first", "then", "left_out"), [(2, 5, 1), (2, 6, 0), (4, 4, 3), (4, 5, 1)]
)
def test_data_at_other_times_are_counted_as_they_now_stand(workspace, first, then, left_out):
    """With `first` = 4, the first run's file has no row after it."""
    workspace.write("data.csv", DATA + LATER)
    expected, summary = workspace.run(f"observations.until={then}"), workspace.out.splitlines()
    assert sum(expected.get("observations_untimely", ())) == left_out
    workspace.write("data.csv", DATA)
    workspace.run(f"observations.until={first}")
    workspace.write("data.csv", DATA + LATER)
    assert resume(workspace, f"observations.until={then}") == 0, workspace.err
    assert workspace.out.splitlines()[-7:-2] == summary[-7:-2]
    assert_same_results(workspace.output, expected)


def test_more_cycles_extend_a_twin(workspace):
    expected = workspace.run("twin.cycles=6", experiment="lorenz63")
    workspace.run("twin.cycles=3", experiment="lorenz63")
    assert resume(workspace, "twin.cycles=6", experiment="lorenz63") == 0
    assert_same_results(workspace.output, expected)
    assert resume(workspace, "twin.cycles=5", experiment="lorenz63") == 2
    assert "twin.cycles: 5 cycles, but" in workspace.err


@pytest.mark.parametrize("stride", [1, 2])
def test_local_inflation_goes_on_bit_for_bit(workspace, stride):
    keys = ["filter.name=letkf", "filter.radius=6", "filter.inflation=local", "ensemble.size=8"]
    keys.append(f"filter.stride={stride}")
    expected = workspace.run(*keys, "twin.cycles=6", experiment="lorenz96")
    workspace.run(*keys, "twin.cycles=3", experiment="lorenz96")
    assert resume(workspace, *keys, "twin.cycles=6", experiment="lorenz96") == 0
    assert_same_results(workspace.output, expected)


def test_a_run_cut_to_its_checkpoint_gets_that_cycles_members(workspace):
    expected = workspace.run("twin.cycles=3", experiment="lorenz63")
    checkpoint = workspace.output / "checkpoint.h5"
    third = checkpoint.read_bytes()
    workspace.run("twin.cycles=6", experiment="lorenz63")
    on_root(lambda: checkpoint.write_bytes(third))
    assert resume(workspace, "twin.cycles=3", experiment="lorenz63") == 0
    assert_same_results(workspace.output, expected)


@pytest.fixture
def handlers():
    earlier = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGUSR1)}
    yield
    for number, handler in earlier.items():
        signal.signal(number, handler)


@pytest.mark.parametrize(
    ("number", "on_failure", "done"),
    [(signal.SIGUSR1, None, 3), (signal.SIGTERM, "stop", 2), (signal.SIGTERM, "replace", 2)],
)
def test_a_signal_to_one_rank_stops_all(workspace, handlers, monkeypatch, number, on_failure, done):
    workspace.write("own.py", SIGNALLED)
    settings = ["model.name=own.py:step", f"ensemble.on_failure={on_failure or 'stop'}"]
    expected = workspace.run(*settings)
    monkeypatch.setattr(os, "environ", {**os.environ, "SIGNAL": str(int(number))})
    if on_failure:
        os.environ["FAIL"] = ""
    assert workspace.command(*workspace.arguments(*settings), "--overwrite") == 75
    assert f"after cycle {done} of 4" in workspace.err
    assert read_results(workspace.output)["cycles_done"] == done
    os.environ.pop("SIGNAL", None)
    assert resume(workspace, *settings) == 0
    assert_same_results(workspace.output, expected)


@pytest.mark.parametrize("write", ["append", "secure"])
def test_a_signal_during_a_write_costs_no_further_cycle(workspace, handlers, write):
    with before_call(
        ResultsWriter, write, 2, lambda: IS_LAST and signal.raise_signal(signal.SIGUSR1)
    ):
        assert resume(workspace, "output.checkpoint_every=1") == 75
    assert "after cycle 2 of 4" in workspace.err
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_IGN  # on the ranks that got none too


def test_a_failed_model_leaves_a_checkpoint(workspace):
    workspace.write("own.py", "def step(x, t0, t1, rng):\n    return x if t1 < 3 else None\n")
    workspace.error("model.name=own.py:step", status=1)
    assert resume(workspace, "model.name=own.py:step") == 1
    assert "Resuming after cycle 2" in workspace.out


def test_without_a_checkpoint_the_run_starts(workspace):
    assert resume(workspace) == 0
    expected = read_results(workspace.output)
    on_root((workspace.output / "checkpoint.h5").unlink)
    assert resume(workspace, "seed=2") == 2
    assert resume(workspace) == 0
    assert_same_results(workspace.output, expected)


def test_changes_are_refused_by_name(workspace):
    expected = workspace.run()
    assert resume(workspace, "seed=2", "filter.inflation=1.1", "output.checkpoint_every=3") == 2
    assert "differs in filter.inflation (1.0, now 1.1), seed (1, now 2);" in workspace.err
    for changed in (DATA.replace("0.25", "0.26"), DATA + "2.5,1\n", DATA + "4,1\n"):
        workspace.write("data.csv", changed + LATER)
        assert resume(workspace) == 2
        assert "observations.file: the observations of the first 4 times" in workspace.err
    assert_same_results(workspace.output, expected)


def test_a_key_that_is_nan_has_not_changed(workspace):
    workspace.write("own.py", "def step(x, t0, t1, rng, fill):\n    return x\n")
    for _ in range(2):
        assert resume(workspace, "model={name='own.py:step',fill=nan}") == 0, workspace.err


def test_another_runs_results_are_refused(workspace):
    workspace.run("seed=2")
    other = (workspace.output / "results.h5").read_bytes()
    workspace.run()
    workspace.write("out/results.h5", other)
    assert resume(workspace) == 2
    assert "seed (2, now 1)" in workspace.err


def test_a_checkpoint_or_an_input_of_its_name_is_not_lost(workspace):
    workspace.run()
    on_root((workspace.output / "results.h5").unlink)
    assert workspace.command(*workspace.arguments()) == 2
    assert "checkpoint.h5 exists" in workspace.err
    workspace.write("out/checkpoint.h5", DATA)
    table = f"observations.file={workspace.output / 'checkpoint.h5'}"
    assert "would replace the input" in workspace.error(table)


def rename_truth(path):
    path.write_bytes(path.read_bytes().replace(b"\x05truth", b"\x05trutH"))


def change(path, name, value):
    with h5py.File(path, "r+") as file:
        if name in file:
            file[name][-1] *= value
        else:
            file.attrs[name] = value


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("checkpoint", lambda path: os.truncate(path, path.stat().st_size - 8), "cut short"),
        ("checkpoint", lambda path: change(path, "members", -1), "damaged in members"),
        ("checkpoint", lambda path: change(path, "weights", 2), "damaged in weights"),
        ("checkpoint", lambda path: change(path, "format_version", 2), "upgrade pardas"),
        ("checkpoint", rename_truth, "damaged"),
        ("results", lambda path: change(path, "cycles_done", 1), "has 1 cycles"),
        ("results", os.unlink, "No such file"),
    ],
)
def test_damaged_files_are_refused(workspace, name, damage, cause):
    workspace.run("twin.cycles=3", experiment="lorenz63")
    on_root(lambda: damage(workspace.output / f"{name}.h5"))
    assert resume(workspace, "twin.cycles=3", experiment="lorenz63") == 2
    (line,) = workspace.err.splitlines()
    assert f"{name}.h5" in line and cause in line


def test_two_runs_cannot_write_one_folder(workspace, monkeypatch):
    monkeypatch.setattr("pardas.io.lock._PATIENCE_SECONDS", 0)
    with claim(workspace.output if WORLD.rank == 0 else workspace.folder / str(WORLD.rank)):
        assert "another run is writing" in workspace.error()
    workspace.run()
    assert {path.name for path in workspace.output.iterdir()} == {"results.h5", "checkpoint.h5"}
