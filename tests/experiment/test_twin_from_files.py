"""Twin experiments whose members and truth start from files."""

import numpy as np
import pytest
from members import MemberSpace, on_globe, prior, save
from runs import Workspace, read_results

pytestmark = pytest.mark.mpi

TWIN = """\
[model]
name = "own.py:step"

[ensemble]
file = "m*.nc"
variables = ["sst"]

[observations]
error_std = 0.5

[twin]
cycles = 3
interval = 1

[filter]
name = "etkf"
"""
OWN = """\
def step(state, t0, t1, rng, rate=0.5): return state * rate
def forced(state, t0, t1, rng, forcing): return state + forcing["rain"].sum()
def total(block): return block.sum(axis=1, keepdims=True)
"""
VALUES = prior(5)
VALUES[:, 0, 1] = np.nan


class TwinSpace(MemberSpace):
    arguments = Workspace.arguments


@pytest.fixture
def space(shared_tmp, capsys):
    space = TwinSpace(shared_tmp, capsys)
    space.write("walk.toml", TWIN)
    space.write("own.py", OWN)
    space.save([on_globe(member) for member in VALUES])
    return space


def assert_starts(results, truth, members):
    np.testing.assert_array_equal(results["sst_truth"][0], truth / 2)
    np.testing.assert_allclose(results["sst_forecast_mean"][0], members.mean(axis=0) / 2, 0, 1e-15)
    assert len(results["sst_members"]) == len(members)


def test_the_last_member_is_the_truth_and_the_run_says_so(space):
    assert_starts(space.run(), VALUES[4], VALUES[:4])
    assert "m12.nc, the last, which is left out" in space.out
    assert_starts(space.run("ensemble.exclude=[4]"), VALUES[3], VALUES[:3])
    assert "4 members beside the twin's truth" in space.error("ensemble.size=5")


def test_a_named_truth_is_no_member_under_any_name(space, monkeypatch):
    monkeypatch.chdir(space.folder)
    space.once(lambda: (space.folder / "link.nc").symlink_to("m9.nc"))
    for name in ("m9.nc", "link.nc"):
        assert_starts(space.run(f"twin.truth={name}"), VALUES[1], VALUES[[0, 2, 3, 4]])
    space.once(lambda: save(space.folder / "t.nc", **on_globe(VALUES[0] + 1)))
    assert_starts(space.run("twin.truth=t.nc"), VALUES[0] + 1, VALUES)
    space.once(lambda: save(space.folder / "t.nc", **on_globe(VALUES[0], lat=[1.0, 2, 3])))
    assert "t.nc: the lat of 'sst' differs" in space.error("twin.truth=t.nc")
    assert "twin.truth: there is no file" in space.error("twin.truth=absent.nc")


def test_one_file_of_all_members(space, monkeypatch):
    monkeypatch.chdir(space.folder)

    def store(name, values, dimensions="member lat lon"):
        variables = on_globe(VALUES[0]) | {"sst": (dimensions, values, {})}
        space.once(lambda: save(space.folder / name, **variables))

    store("all.nc", VALUES)
    keys = "ensemble.file=a*.nc", "ensemble.member_dimension=member"
    assert_starts(space.run(*keys), VALUES[4], VALUES[:4])
    assert "is all that ensemble.file gives" in space.error(*keys, "twin.truth=all.nc")
    for values, dimensions in (VALUES[0] + 1, "lat lon"), (VALUES[:1] + 1, "member lat lon"):
        store("alone.nc", values, dimensions)
        assert_starts(space.run(*keys, "twin.truth=alone.nc"), VALUES[0] + 1, VALUES)
    for values, words in (VALUES[:2], "holds 2 members"), (VALUES[:1] * np.nan, "lacks 11 cell"):
        store("alone.nc", values)
        assert words in space.error(*keys, "twin.truth=alone.nc")


def test_npz_files(space):
    for at, member in enumerate(VALUES):
        space.once(lambda at=at, sst=member: np.savez(space.folder / f"m{at}.npz", sst=sst, n=at))
    assert_starts(space.run(f"ensemble.file={space.folder}/m*.npz"), VALUES[4], VALUES[:4])
    space.write("m1.npz", (space.folder / "m0.npz").read_bytes()[:90])
    assert "m1.npz cannot be read" in space.error(f"ensemble.file={space.folder}/m*.npz")


@pytest.mark.parametrize(
    "keys",
    [
        ["twin.variable=sst", "twin.stride=2", "filter.name=letkf", "filter.radius=3000"],
        ["parameters.rate={mean=0.4, std=0.1}", "model.rate=0.5"],
        ["observations.operator={folder}/own.py:total"],
    ],
)
def test_a_resumed_twin_equals_an_unbroken_one(space, keys):
    keys = [key.replace("{folder}", str(space.folder)) for key in keys]
    whole = space.run(*keys)
    np.testing.assert_array_equal(whole["sst_truth"][2], VALUES[4] / 8)
    space.run(*keys, "twin.cycles=1")
    assert space.command(*space.arguments(*keys), "--resume") == 0, space.err
    np.testing.assert_array_equal(read_results(space.output)["sst_members"], whole["sst_members"])


def test_staggered_variables_in_masked_columns(space):
    wet = np.ones((2, 3, 4))
    wet[1, 0] = 0
    deep, east = prior(5, (2, 3, 4)) + 9, prior(5, (2, 3, 3))
    axes = {
        "depth": ("depth", [5.0, 50], {"units": "m", "positive": "down"}),
        "lon_u": ("lon_u", [175.0, 185, 195], {"units": "degrees_east"}),
        "wet": ("depth lat lon", wet, {}),
    }
    space.save(
        [
            on_globe(t)
            | axes
            | {"sst": ("depth lat lon", t * wet, {}), "u": ("depth lat lon_u", u, {})}
            for t, u in zip(deep, east, strict=True)
        ]
    )
    results = space.run(
        "ensemble.variables=['sst', 'u']",
        "ensemble.mask={sst='wet'}",
        "twin.variable=u",
        "twin.stride=2",
        "filter={name='letkf', radius=3000, vertical_radius=10}",
    )
    deep = np.where(wet, deep, np.nan)
    assert_starts(results, deep[4], deep[:4])
    np.testing.assert_array_equal(results["u_truth"][0], east[4] / 2)
    moved = np.abs(results["u_mean"][0] - results["u_forecast_mean"][0]).max(axis=(1, 2))
    assert moved[0] > 1e-3 > 1e-12 > moved[1] and results["observations_used"][0] == 4


def test_levels_of_a_masked_array_without_coordinates(space):
    soil = prior(5, (2, 3, 4))
    soil[:, :, 0, 2] = np.nan
    space.save([{"sst": ("horizon ncols nrows", one, {})} for one in soil])
    results = space.run("observations.levels=[1]", "observations.stride=2")
    np.testing.assert_array_equal(results["observation_cell"][0], [12, 20, 22])


def test_the_files_date_places_the_twin_in_its_forcing(space):
    time = {"time": ("", 2.0, {"units": "days since 2020-01-01"})}
    space.save([on_globe(member) | time for member in VALUES])
    assert_starts(space.run(), VALUES[4], VALUES[:4])
    space.write("rain.csv", "time,rain\n" + "".join(f"2020-01-0{d},{d}\n" for d in range(1, 9)))
    keys = f"forcing.file={space.folder}/rain.csv", f"model.name={space.folder}/own.py:forced"
    found = space.run(*keys)["sst_truth"]
    expected = space.run(*keys, "ensemble.start_time=2020-01-03")["sst_truth"]
    np.testing.assert_array_equal(found, expected)
