"""Several sources, many files, units, windows and superobs, against dense Kalman algebra."""

import os
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from runs import WALK, read_results
from scipy import stats

import pardas
from pardas.experiment.building.observing import feed, measurements

pytestmark = pytest.mark.mpi

MEMBERS = 15 + np.random.default_rng(3).normal(size=(7, 4))


def members(units="degC"):
    return xr.Dataset({"t": (("member", "x"), MEMBERS, {"units": units})}, {"x": np.arange(4.0)})


def analysed(*sources, filter="etkf", **ensemble):
    ensemble = {"file": members(), "variables": ["t"], "member_dimension": "member"} | ensemble
    tables = {"ensemble": ensemble, "observations": list(sources), "filter": filter}
    return pardas.run_experiment(tables, quiet=True).isel(time=0)


def kalman_mean(matrix, values, std):
    matrix, covariance, mean = np.array(matrix, float), np.cov(MEMBERS.T), MEMBERS.mean(axis=0)
    system = matrix @ covariance @ matrix.T + np.diag(np.square(std))
    return mean + covariance @ matrix.T @ np.linalg.solve(system, values - matrix @ mean)


def test_sources_of_three_kinds_and_units_make_one_analysis():
    results = analysed(
        {"file": pd.DataFrame({"index": [0], "value": [289.15]}), "error_std": 0.5, "units": "K"},
        {"file": pd.DataFrame({"x": [1.25, 9], "value": [59, 0]}), "error_std": 1.8, "units": "°F"},
        {
            "file": pd.DataFrame({"index": [0, 0], "value": [14.0, np.nan]}),
            "operator": lambda block: block.mean(axis=1),
            "error_std": 0.25,
        },
    )
    matrix = [[1, 0, 0, 0], [0, 0.75, 0.25, 0], [0.25] * 4]
    assert_allclose(results.t_mean, kalman_mean(matrix, [16, 15, 14], [0.5, 1, 0.25]))
    counts = [results[f"observations_{fate}"] for fate in ("used", "missing", "outside")]
    assert counts == [3, 1, 1]


def test_each_source_has_its_likelihood_and_its_limit():
    first, second = (pd.DataFrame({"index": [at, 3], "value": [15.5, 25]}) for at in (0, 1))
    results = analysed(
        {"file": first, "error_std": 0.5, "reject_beyond": 4},
        {"file": second, "error_std": 4, "likelihood": "laplace"},
        filter="sis",
    )
    log = stats.norm.logpdf(15.5, MEMBERS[:, 0], 0.5)
    log += stats.laplace.logpdf([15.5, 25], MEMBERS[:, [1, 3]], 4 / np.sqrt(2)).sum(axis=1)
    assert_allclose(results.weights, np.exp(log) / np.exp(log).sum())
    assert results.observations_rejected == 1


def test_a_source_by_index_is_localized_beside_one_between_cells():
    one, other = {"x": [0.0], "value": [16]}, {"x": [2.5], "value": [14]}
    local = {"name": "letkf", "radius": 2.2}
    apart = [{"file": pd.DataFrame(table), "error_std": 0.5} for table in (one, other)]
    both = {"file": pd.concat(map(pd.DataFrame, (one, other))), "error_std": 0.5}
    assert_allclose(analysed(*apart, filter=local).t_mean, analysed(both, filter=local).t_mean)


def test_superobs_at_one_place_lose_nothing():
    table = {"x": [1.2, 1.2, 1.2, 3, 0.8], "value": [16, 15, np.nan, 14, 17]}
    table = pd.DataFrame(table | {"error_std": [0.5, 1, 1, 0.5, 1]})
    results = analysed({"file": table[:4], "superob": True})
    assert_allclose(results.t_mean, analysed({"file": table[:4]}).t_mean)
    assert (results.observations_used, results.observations_merged) == (2, 1)
    matrix = [[0.2 / 6, 0.8, 1 / 6, 0], [0, 0, 0, 1]]
    exact = kalman_mean(matrix, [16, 14], [6**-0.5, 0.5])
    assert_allclose(analysed({"file": table, "superob": True}).t_mean, exact)


def test_a_window_takes_the_data_near_the_start():
    times = pd.to_datetime(["2020-01-01 12:00", "2020-01-02 11:00", "2020-01-02 12:01"])
    source = {
        "file": pd.DataFrame({"time": times, "index": [0, 1, 2], "value": 16}),
        "error_std": 1,
    }
    with pytest.raises(pardas.InputError, match=r"line 3.*observations\.window"):
        analysed(source)
    results = analysed(source | {"window": 1}, start_time=date(2020, 1, 2))
    assert_allclose(results.t_mean, kalman_mean(np.eye(4)[:2], [16, 16], [1, 1]))
    assert results.observations_untimely == 1
    assert analysed(source | {"window": 0}).observations_used == 3
    with pytest.warns(pardas.FilterWarning, match="days from start_time"):
        analysed(source | {"file": source["file"][:1]}, start_time=date(2021, 1, 1))


def test_units_that_do_not_convert_are_refused():
    source = {"file": pd.DataFrame({"index": [0], "value": [16]}), "error_std": 1, "units": "m/s"}
    with pytest.raises(pardas.InputError, match=r"'m/s' cannot be converted to 'degC'"):
        analysed(source)


DAYS = {f"day{day}.csv": f"date,level\n2020-01-{day:02},{day / 8}\n" for day in (1, 2, 10, 11)}
GAUGE = "date,level\n2020-01-02 00:00,0.5\n2020-01-05 06:00,1\n"
TWO = WALK.replace('[observations]\nfile = "data.csv"', '[[observations]]\nfile = "day*.csv"')
TWO += '\n[[observations]]\nfile = "gauge.csv"\nerror_std = 0.5\n'


@pytest.fixture
def files(workspace, monkeypatch):
    monkeypatch.setattr(measurements, "_KEPT_ROWS", 0)
    for name, text in (DAYS | {"gauge.csv": GAUGE, "walk.toml": TWO}).items():
        workspace.write(name, text)
    return workspace


def test_many_files_are_one_table_and_resume_as_more_arrive(files):
    found = files.run()
    assert_array_equal(found["time"], [0, 1, 4.25, 9, 10])
    assert "day*.csv (4 files): 4 used" in files.out
    files.write("day12.csv", "date,level\n2020-01-12,2\n")
    assert files.command(*files.arguments(), "--resume") == 0, files.err
    resumed = read_results(files.output)
    rows = [line.replace(",", " 00:00,") for text in DAYS.values() for line in text.split()[1:]]
    rows += [*GAUGE.splitlines()[1:], "2020-01-12 00:00,2"]
    files.write("data.csv", "\n".join(["date,level", *rows]))
    files.write("walk.toml", WALK)
    assert_array_equal(resumed["state_members"], files.run()["state_members"])


def test_a_file_is_read_when_the_run_reaches_it_and_the_limit_is_for_one_time(files, monkeypatch):
    read, seen = feed.Feed.read, []
    monkeypatch.setattr(feed.Feed, "read", lambda *at: seen.append(at[1].path.name) or read(*at))
    monkeypatch.setattr(pardas.RandomWalk, "step", lambda _, block, dt: seen.append(dt) or block)
    monkeypatch.setattr(measurements, "MOST_AT_ONCE", 2)
    files.run()
    if MPI.COMM_WORLD.rank == 0:
        assert seen[-8:] == ["day1.csv", "day2.csv", 1, 3.25, "day10.csv", 4.75, "day11.csv", 1]
    monkeypatch.setattr(measurements, "MOST_AT_ONCE", 1)
    assert "one analysis would have 2 observations" in files.error()


def test_a_bad_file_or_key_is_named_before_the_run(files):
    files.error("observations.file=a.csv")
    assert "observations.0.file" in files.err
    assert "no file matches" in files.error("observations.0.file=night*.csv")
    files.write("walk.toml", TWO + "eror_std = 1\n")
    assert re.search(r"line 21, observations\.1\.eror_std: unknown key", files.error())
    files.write("walk.toml", TWO)
    files.write("day2.csv", "date,level\n2020-01-02,high\n2020-01-03,1\n")
    assert "day2.csv, line 2" in files.error()
    assert not (files.output / "results.h5").exists()


def test_check_says_what_is_dropped_and_which_units_would_fit(workspace, tmp_path, monkeypatch):
    members().to_netcdf(tmp_path / "m.nc")
    workspace.write("m.nc", (tmp_path / "m.nc").read_bytes())
    workspace.write("data.csv", "x,value\n1,288.4\n7,288\n2,\n3,288.1\n")
    ensemble = 'file = "m.nc"\nvariables = ["t"]\nmember_dimension = "member"\n\n'
    workspace.write("walk.toml", f"[ensemble]\n{ensemble}{WALK[WALK.index('[obs') :]}")
    monkeypatch.chdir(workspace.folder)
    before = sorted(os.listdir())
    assert workspace.command("check", "walk.toml", "--set", "filter={name='letkf',radius=2}") == 0
    assert "1 outside the domain: data.csv, line 3" in workspace.out
    assert "1 missing: data.csv, line 4" in workspace.out
    assert "radius: 2 " in workspace.out
    assert 'set observations.units = "K"' in workspace.err
    assert workspace.command("check", "walk.toml", "--set", "observations.units=K") == 0
    assert "converted to degC (-273.15)" in workspace.out
    assert workspace.err == ""
    assert sorted(os.listdir()) == before
    assert workspace.command("analyse", "walk.toml") == 0
    assert "standard deviations apart" in workspace.err
