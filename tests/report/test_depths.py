"""The report of a state with levels: which way is down, what is cut, and the error by depth."""

import h5py
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from report.test_page import Page

import pardas
from pardas.cli import main
from pardas.io.results.reader import Meaning, StoredVariable
from pardas.report.depths import Choice, views
from pardas.report.levels import Levels
from pardas.report.profiles import misfits, profiles
from pardas.report.sections import section_of, usual_line
from pardas.report.skill import comparisons
from pardas.report.writing import read_runs
from pardas.state.cells import Measure

DEPTH = np.array([5.0, 20, 60, 200, 700])
LAT, LON = np.linspace(-30, 30, 7), np.linspace(300, 340, 5)


def still(x, t0, t1, rng):
    return x


def ocean(folder, depth=DEPTH, lat=LAT, lon=LON, members=6):
    """As Veros has it: x first, heights from the floor up, land, and u on other cells."""
    rng, z = np.random.default_rng(0), -depth[::-1]
    floor = (
        depth[-1] * 1.5 * np.linspace(0, 1, len(lon))[:, None] ** 2 * (1.2 + np.cos(lat / 9)) / 2
    )
    dry = -z > floor[:, :, None]
    east, north = {"units": "degrees_east"}, {"units": "degrees_north"}
    coordinates = {"xt": ("xt", lon, east), "xu": ("xu", lon + 1, east), "yt": ("yt", lat, north)}
    coordinates["zt"] = ("zt", z, {"units": "m", "positive": "up"})
    for member in range(members):
        a, b, c = rng.normal(size=3)
        wave = np.sin(lon / 12 + a)[:, None, None] * np.cos(lat / 14 + b)[:, None] + c / 3
        temp = np.where(dry, np.nan, np.exp(z / 600) * (20 * np.cos(lat / 45)[:, None] + wave))
        fields = {"temp": (("xt", "yt", "zt"), temp, {"units": "degC"})}
        fields["u"] = (("xu", "yt", "zt"), np.where(dry, np.nan, wave * np.exp(z / 900) / 9))
        xarray.Dataset(fields, coordinates).to_netcdf(folder / f"m{member}.nc")
    return {
        "model": {"name": still},
        "ensemble": {"file": str(folder / "m*.nc"), "variables": ["temp", "u"]},
        "twin": {"cycles": 4, "interval": 1, "variable": "temp", "stride": 2, "burn_in": 1},
        "observations": {"error_std": 0.3},
        "filter": {"name": "letkf", "radius": 2000, "vertical_radius": 300},
    }


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ocean")
    experiment = ocean(folder)
    pardas.run_experiment(experiment, out=folder / "a", quiet=True)
    free = experiment | {"filter": {"name": "none"}, "output": {"fields_every": 2}}
    pardas.run_experiment(free, out=folder / "open", quiet=True)
    return folder


def stored(axes, positions=None, period=None, **told):
    axes = {name: np.asarray(at, float) for name, at in axes.items()}
    return StoredVariable(
        "v", axes, positions or {}, 0, Meaning(period=period), False, Measure(**told)
    )


@pytest.mark.parametrize(
    ("z", "told", "missing", "name", "is_downward", "surface"),
    [
        ([-90, -30, -5], {"positive": "up"}, None, "depth", True, 5),
        ([-5, -30, -90], {"positive": "down"}, None, "depth", True, 5),
        ([-5, -30, -90], {}, None, "depth", True, 5),
        ([90, 30, 5], {"positive": "down"}, None, "depth", True, 5),
        ([5, 30, 90], {"positive": "up"}, None, "height", False, 5),
        ([5, 30, 90], {}, 2, "depth", True, 5),
        ([5, 30, 90], {}, 0, "height", False, 5),
        ([5, 30, 90], {}, None, "z", False, 5),
        ([200, 500, 850], {"units": "hPa"}, None, "pressure", True, 850),
        ([5, 30, 90], {"units": "dbar"}, None, "pressure", True, 5),
    ],
)
def test_which_way_is_down(z, told, missing, name, is_downward, surface):
    field = np.ones((3, 2, 2))
    if missing is not None:
        field[missing, 0, 0] = np.nan
    levels = Levels.of(stored({"z": z, "y": [0, 1], "x": [0, 1]}, **told), field)
    assert (levels.name, levels.is_downward, levels.standard[0]) == (name, is_downward, surface)


def test_a_map_through_sloping_levels_is_exact_for_a_linear_field():
    floor = np.array([[40.0, 100, 400], [80, 200, 800]])
    z = np.array([-0.9, -0.5, -0.2, -0.05])[:, None, None] * floor
    variable = stored({"level": range(4), "y": [0, 1], "x": [0, 1, 2]}, {"z": z}, period=360)
    field = (350 - z / 4) % 360
    levels = Levels.of(variable, field)
    assert_allclose(levels.cut(field, 60) % 360, np.where(floor > 60, 5, np.nan))
    assert_allclose(levels.cut(field, 0), field[-1])


def test_a_section_through_points_takes_the_nearest_and_skips_a_hole():
    lat, lon = (at.ravel() for at in np.meshgrid(np.arange(9.0), np.arange(170.0, 191)))
    kept = np.random.default_rng(0).permutation(np.flatnonzero(abs(lon - 180) > 3))
    lat, lon = lat[kept], (lon[kept] + 180) % 360 - 180
    positions = {"lat": np.tile(lat, (2, 1)), "lon": np.tile(lon, (2, 1))}
    field = np.ones((2, len(lat)))
    levels = Levels.of(stored({"z": [-1, -2], "point": range(len(lat))}, positions), field)
    assert usual_line(levels, field, np.empty(0, int)) == ("lat", 4)
    section = section_of(levels, ("lat", 2.2))
    hit = section.columns >= 0
    assert_array_equal(lat[section.columns[hit]], 2)
    assert np.abs(lon[section.columns[hit]] % 360 - section.along[hit]).max() < 1.5
    assert hit[abs(section.along - 180) > 4].all()
    assert not hit[abs(section.along - 180) < 2].any()
    assert_array_equal(lon[section_of(levels, ("lon", -172)).columns], -172)
    assert section_of(levels, ("lat", 30)) is None


def test_the_usual_section_goes_through_a_mooring():
    field = np.ones((3, 9, 4))
    field[1:, 0] = np.nan
    levels = Levels.of(stored({"z": [-1, -2, -3], "lat": range(9), "lon": range(4)}), field)
    assert usual_line(levels, field, np.empty(0, int)) == ("lon", 1)
    cells = np.arange(field.size).reshape(field.shape)
    assert usual_line(levels, field, np.r_[cells[0].flat, cells[1:, 5, 3]]) == ("lon", 3)


def test_error_by_depth_is_over_the_times_that_all_runs_store(twins):
    runs = read_runs(twins / "a", twins / "open")
    for variable in runs[0].digest.variables:
        name = variable.stored.name
        found = profiles(runs, variable, Levels.of(variable.stored, variable.last["mean"]))
        for run in ("a", "open"):
            results = pardas.open_results(twins / run)
            error = results[f"{name}_mean"] - results[f"{name}_truth"]
            for key, at in (("error", error), ("spread", results[f"{name}_spread"])):
                at = at.sel({at.dims[0]: [2, 4]}).values
                assert_allclose(found.overall[run][key], np.nanmean(at**2, (0, 1, 2))[::-1] ** 0.5)
                assert_allclose(found.last[run][key], np.nanmean(at[1] ** 2, (0, 1))[::-1] ** 0.5)


def test_misfit_by_depth(tmp_path):
    experiment = ocean(tmp_path)
    del experiment["twin"]
    rows = [f"{t},0,340,{z},temp,{10 + t}\n" for t in (1, 2, 3) for z in (5, 190, 210)]
    (tmp_path / "data.csv").write_text("time,lat,lon,depth,variable,value\n" + "".join(rows))
    experiment["observations"]["file"] = str(tmp_path / "data.csv")
    results = pardas.run_experiment(experiment, out=tmp_path / "a", quiet=True)
    assert results.z.attrs == {"long_name": "zt", "units": "m", "positive": "up"}
    (run,) = read_runs(tmp_path / "a")
    levels = views(run.digest, Choice())["temp"].levels
    squares = (results.observation_value - results.observation_forecast_mean).values ** 2
    expected = [squares[:, 0].mean(), np.nan, np.nan, squares[:, 1:].mean(), np.nan]
    assert_allclose(misfits(run, comparisons(run, []), levels)["a"]["misfit"] ** 2, expected)


def test_the_page_has_what_was_chosen(twins):
    options = ["--compare", str(twins / "open"), "--depths", "-190", "0", "--section", "lon=-21"]
    assert main(["report", str(twins / "a"), *options]) == 0
    page = Page(twins / "a" / "report.html")
    drawn = "\n".join(page.figures)
    for words in ("truth at 5 m", "truth at 200 m", "depth (m)", "open: error", "a: spread"):
        assert words in drawn
    assert "at 60 m" not in drawn
    assert "along lon = 340" in page.text
    assert "along lon = 341" in page.text


def test_results_that_do_not_describe_their_levels(twins, tmp_path):
    (tmp_path / "results.h5").write_bytes((twins / "a" / "results.h5").read_bytes())
    with h5py.File(tmp_path / "results.h5", "r+") as file:
        for key in ("long_name", "units", "positive"):
            del file["z"].attrs[key]
    view = views(read_runs(tmp_path)[0].digest, Choice())["temp"]
    assert (view.levels.name, view.depths) == ("depth", [5, 20, 200])


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"depths": [5, 5000]}, "no variable has cells at 5,000 m; .* from 5 m to 700 m"),
        ({"depths": [np.nan]}, "finite"),
        ({"depths": range(9)}, "at most 8"),
        ({"depths": 1, "heights": 1}, "not both"),
        ({"section": "lat=80"}, "meets no cells; temp has lat from -30 to 30"),
        ({"section": "x=3"}, "meets no cells"),
        ({"section": "east"}, "as lon=-30 does"),
    ],
)
def test_a_bad_choice_is_refused(twins, choice, cause):
    with pytest.raises(pardas.InputError, match=cause):
        pardas.write_report(twins / "a", **choice)


@pytest.mark.long
def test_a_sample_of_the_observations_is_called_one(twins, tmp_path):
    experiment = ocean(tmp_path, lat=np.linspace(-30, 30, 24), lon=np.linspace(300, 340, 20))
    experiment["twin"] |= {"stride": 1, "cycles": 1, "burn_in": 0}
    experiment |= {"filter": {"name": "etkf"}, "output": {"variables": ["u"]}}
    used = int(pardas.run_experiment(experiment, tmp_path / "a", quiet=True).observations_used[0])
    assert f"a sample: 1,000 of the {used:,} " in pardas.write_report(tmp_path / "a").read_text()
    assert "a sample:" not in pardas.write_report(twins / "a").read_text()
