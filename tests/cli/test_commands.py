import pytest
from runs import read_results

from pardas.experiment.settings.presets import presets

pytestmark = pytest.mark.mpi
LARGE = {"lorenz96-large", "lorenz96-layers", "wildfire"}


def test_no_experiment_runs_lorenz96_and_says_so(workspace, monkeypatch):
    monkeypatch.chdir(workspace.folder)
    assert workspace.command("run", "--set", "twin.cycles=3") == 0
    assert workspace.out.count("running the lorenz96 preset") == 1
    assert workspace.out.count("Done: 3 cycles") == 1
    assert read_results(workspace.folder / "results/lorenz96")["cycles_done"] == 3


def test_results_are_replaced_only_on_request(workspace):
    assert workspace.command(*workspace.arguments(), "--quiet") == 0
    assert workspace.out == workspace.err == ""
    assert workspace.command(*workspace.arguments("ensemble.size=5")) == 2
    assert "--overwrite" in workspace.err
    assert len(read_results(workspace.output)["weights"]) == 7
    assert len(workspace.run("ensemble.size=5")["weights"]) == 5


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in LARGE)) for name in presets()]
)
def test_a_shown_preset_runs_from_another_folder(workspace, name):
    assert workspace.command("show", name) == 0
    workspace.write("copy.toml", workspace.out)
    short = "twin.cycles=2" if "[twin]" in workspace.out else "filter.name=enkf"
    results = workspace.run(short, "ensemble.size=8", experiment=workspace.folder / "copy.toml")
    assert results["cycles_done"] == len(results["time"])


@pytest.mark.hpc
def test_petsc_solves_the_layered_preset_unasked(workspace):
    short = ("--set", "twin.cycles=1", "--set", "ensemble.size=6")
    assert workspace.command("run", "lorenz96-layers", "-o", str(workspace.output), *short) == 0
    assert ["solver", "petsc"] in [line.split() for line in workspace.out.splitlines()]


def test_list_names_each_part_once(workspace):
    assert workspace.command("list") == 0
    names = [line.split()[0] for line in workspace.out.splitlines()]
    assert [names.count(name) for name in ("nile", "random-walk", "enkf-sis")] == [1, 1, 1]


@pytest.mark.portable
def test_doctor_finds_that_the_libraries_agree(workspace):
    assert workspace.command("doctor") == 0
    assert workspace.out.count("These libraries agree.") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nil"], "did you mean 'nile'?"),
        (["show", "nil"], "did you mean 'nile'?"),
        (["run", "--quick"], "unrecognized arguments: --quick"),
        ([], "required: COMMAND"),
    ],
)
def test_a_wrong_command_line_gets_one_message(workspace, arguments, message):
    assert workspace.command(*arguments) == 2
    assert workspace.err.count(message) == 1
