"""A calibration's report: its verdict on cases whose fault is known, and what its page holds."""

import numpy as np
import pytest
from report.test_page import report
from runs import read_results

import pardas
from pardas.io.results.reader import stored_results
from pardas.report.calibration.fit import read_fit
from pardas.report.calibration.verdict import findings

SOUND = "The fit is as close as the errors allow"
LINE = """
def line(state, t0, t1, rng, slope, fails_above=9.0):
    if slope > fails_above:
        raise ValueError("<i>too steep</i>")
    return {"level": slope * t1}
"""
EXPERIMENT = """
model.name = "line.py:line"
variables.level = { output = true, units = "<u>m" }
parameters.slope = { distribution = "uniform", min = 0, max = 2, units = "<b>$\\\\x{$" }
observations = { file = "data.csv", error_std = 0.1, columns = { "<script>" = "level" } }
ensemble.size = 40
calibration.steps = 3
"""


def linear(folder, seed, unknowns, count, members, noise=1.0, error=0.3, **calibration):
    """The data's true errors are `noise` times the stated ones."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(count, unknowns)) / np.sqrt(unknowns)
    data = matrix @ rng.normal(size=unknowns) + noise * error * rng.normal(size=count)
    rows = [["time", *(f"y{k}" for k in range(count))], [1, *data]]
    (folder / "linear.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    columns = {f"y{k}": f"y[{k}]" for k in range(count)}
    experiment = {
        "seed": seed,
        "model": {"name": lambda state, t0, t1, rng, x: {"y": matrix @ x}},
        "variables": {"y": {"output": True, "shape": [count]}},
        "parameters": {"x": {"shape": [unknowns], "mean": 0, "std": 1}},
        "observations": {
            "file": str(folder / "linear.csv"),
            "error_std": error,
            "columns": columns,
        },
        "ensemble": {"size": members},
        "calibration": {"steps": 2, **calibration},
    }
    pardas.run_experiment(experiment, out=folder / "out", overwrite=True, quiet=True)
    with stored_results(folder / "out/results.h5") as results:
        fit = read_fit(results)
    return [finding.title for finding in findings(fit)], fit, matrix


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("unknowns", "count", "members", "error"),
    [(2, 2, 50, 0.3), (3, 60, 30, 0.3), (3, 20, 30, 1e-4), (10, 10, 100, 0.3), (300, 3, 100, 0.3)],
)
def test_sound_cases_pass(tmp_path, seed, unknowns, count, members, error):
    assert linear(tmp_path, seed, unknowns, count, members, error=error)[0] == [SOUND]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("case", "title"),
    [
        ((3, 60, 30, 0.3), "Overfitted: the fit is closer than the errors"),
        ((3, 60, 30, 2.5), "Underfitted: the model misses the data"),
        ((200, 20, 40), "Overfitted: too few members for these data"),
        ((200, 80, 20, 1, 0.05), "Overfitted: the spread collapsed"),
    ],
)
def test_faults_are_named(tmp_path, seed, case, title):
    titles = linear(tmp_path, seed, *case)[0]
    assert title in titles and SOUND not in titles


def test_the_fixed_combinations_are_the_degrees_of_freedom_for_signal(tmp_path):
    _, fit, matrix = linear(tmp_path, 0, 8, 12, 1000)
    gains = np.linalg.svd(matrix / 0.3, compute_uv=False) ** 2
    assert fit.fixed == pytest.approx(np.sum(gains / (1 + gains)), rel=0.1)


def calibrated(workspace, slope, *overrides):
    noise = np.random.default_rng(0).normal(0, 0.1, 12)
    rows = "".join(f"{time},{slope * time + noise[time - 1]}\n" for time in range(1, 13))
    workspace.write("data.csv", f"time,<script>\n{rows}")
    workspace.write("line.py", LINE)
    workspace.write("walk.toml", EXPERIMENT)
    assert workspace.command("calibrate", *workspace.arguments(*overrides)[1:]) == 0, workspace.err
    return read_results(workspace.output)


@pytest.mark.mpi
def test_the_page_names_failed_members_and_keeps_text_as_text(workspace):
    results = calibrated(workspace, 0.7, "model.fails_above=1.6")
    page = report(workspace)
    assert workspace.out.startswith(f"Members failed.\n{SOUND}.\n")
    assert not {"script", "b", "i", "u"} & page.tags
    assert "<i>too steep</i>" in page.text and "slope (<b>$\\x{$)" in page.figures[0]
    failed = np.flatnonzero(results["slope_prior_members"] > 1.6)
    assert len(failed) and all(f"\n{member}\nin step 0" in page.text for member in failed)
    assert f"\n{results['slope_members'].mean():.5g} ± " in page.text
    misses = results["slope_members"].mean() * np.arange(1, 13) - results["observation_value"]
    assert f"\n{np.sqrt(np.mean(misses**2)):.4g}\n" in page.text


@pytest.mark.parametrize(("slope", "words"), [(2.05, "upper bound, 2"), (-0.05, "lower bound, 0")])
def test_a_truth_past_a_bound_piles_members_on_it(workspace, slope, words):
    calibrated(workspace, slope, "calibration.steps=8")
    assert f"slope lies against its {words}." in report(workspace).text


def test_a_calibration_is_not_compared(workspace):
    calibrated(workspace, 0.7)
    run = str(workspace.folder / "run")
    assert workspace.command("run", "nile", "-o", run) == 0
    for one, other in ((run, str(workspace.output)), (str(workspace.output), run)):
        assert workspace.command("report", one, "--compare", other) == 2
        assert f"{workspace.output / 'results.h5'} holds a calibration" in workspace.err
