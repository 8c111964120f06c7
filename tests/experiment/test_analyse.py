"""`pardas analyse`, and runs that start from files."""

import h5py
import netCDF4
import numpy as np
import pytest
from members import LAT, LON, kalman_mean, on_globe, prior, save, space, stored  # noqa: F401
from numpy.testing import assert_allclose, assert_array_equal
from runs import read_results

import pardas
from pardas.parallel import partition, shares

# ruff: noqa: F811
pytestmark = pytest.mark.mpi
LOCAL = ["filter.name=letkf", "filter.radius=2500"]


@pytest.mark.portable
@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_only_the_unmasked_cells_of_the_chosen_variables_change(space, form):
    sst, salt = prior().astype("f4"), prior(shape=(2, 5))
    masked = sst.copy()
    masked[:, 0, 0], masked[1, 2, 3], masked[2, 2, 2], masked[3, 2, 1] = 1e20, np.nan, -99, 51
    marks = {"_FillValue": np.float32(1e20), "missing_value": np.float32(-99), "valid_max": 50.0}
    space.save(
        [
            on_globe(0)
            | {"sst": ("time lat lon", masked[at, None], marks), "id": ("", np.int32(at), {})}
            | {"salt": ("depth x", salt[at], {})}
            for at in range(4)
        ],
        form,
    )
    before = [(space.folder / name).read_bytes() for name in space.names]
    space.write("data.csv", "index,value\n1,1.0\n6,-0.5\n0,3\n11,3\n")
    results = space.run('ensemble.variables=["sst","salt"]')
    assert "3 cell(s) of 'sst' are missing in only some" in space.err
    assert results["observations_masked"] == 2
    expected = kalman_mean(np.hstack([sst.reshape(4, -1), salt.reshape(4, -1)]))
    sea, found = np.r_[1:9], space.written().reshape(4, -1)
    assert_allclose(found.mean(axis=0)[sea], expected[sea], atol=1e-6)
    assert_allclose(space.written("salt").mean(axis=0).ravel(), expected[12:], atol=1e-12)
    assert_array_equal(space.written("salt"), results["salt_members"])
    assert found[:, [0, 9, 10, 11]].tobytes() == masked.reshape(4, -1)[:, [0, 9, 10, 11]].tobytes()
    assert space.written("id").tolist() == [0, 1, 2, 3]
    assert before == [(space.folder / name).read_bytes() for name in space.names]
    assert {path.name for path in space.output.iterdir()} == {*space.names, "results.h5"}


@pytest.mark.parametrize("chunk", [1, 5])
@pytest.mark.parametrize("has_land", [False, True])
def test_members_are_written_alike_in_chunks_of_any_size(space, monkeypatch, chunk, has_land):
    monkeypatch.setattr(partition, "CHUNK", chunk)
    sst = prior(size=2).astype("f4")  # so one of three ranks has no member
    sst[:, 2] = [0.25, -0.0, 3.0, 1e20 if has_land else 2.0]
    steady = ("depth x", np.float32([[1, 2], [3, 4]]), {"checksum": "kept"})
    marks = {"_FillValue": np.float32(1e20), "checksum": "stale"}
    space.save([on_globe(member, **marks) | {"salt": steady} for member in sst])
    results = space.run('ensemble.variables=["sst","salt"]')
    found = space.written()
    assert_allclose(found.mean(axis=0)[:2], kalman_mean(sst[:, :2]), atol=1e-6)
    assert_array_equal(found[:, :2], results["sst_members"][:, :2].astype("f4"))
    for name, forecast in {"mean": sst.mean(axis=0), "spread": sst.std(axis=0, ddof=1)}.items():
        assert_allclose(results[f"sst_forecast_{name}"][0, :2], forecast[:2], atol=1e-6)
    assert found[:, 2].tobytes() == sst[:, 2].tobytes()
    with netCDF4.Dataset(space.output / space.names[1]) as file:
        assert "checksum" not in file["sst"].ncattrs() and file["salt"].checksum == "kept"
        assert_array_equal(file["salt"][...], steady[1])


def test_packed_values_are_rounded_and_never_wrap_or_become_the_fill(space):
    raw = np.rint(prior() * 30).astype("i1")
    packing = {"scale_factor": 0.01, "add_offset": 0.25, "_FillValue": np.int8(-128)}
    space.save([on_globe(member, **packing) for member in raw])
    space.write("data.csv", "index,value\n1,-9\n")
    exact = (space.run()["sst_members"] - 0.25) / 0.01
    assert exact.min() < -200 and "were clipped" in space.err
    assert_array_equal(space.written(), np.rint(exact).clip(-127, 127))


@pytest.mark.parametrize("form", ["flipped", "southward", "curvilinear", "depths"])
def test_the_letkf_finds_the_sphere_in_any_layout(space, form):
    members, west = prior(), (LON + 180) % 360 - 180
    lat, lon = np.meshgrid(LAT, LON, indexing="ij")
    north, east = {"units": "degrees_north"}, {"standard_name": "longitude"}
    layout, undo = {
        "flipped": (
            lambda m: (
                {"a": ("a", LAT[::-1], north), "b": ("b", west, east)}
                | {"sst": ("b a", m[::-1].T, {})}
            ),
            lambda found: found.transpose(0, 2, 1)[:, ::-1],
        ),
        "southward": (
            lambda m: (
                {"lat": ("lat", -np.array(LAT), {"units": "degrees_south"})}
                | {"lon": ("lon", np.radians(LON), {"units": "radians"}), "sst": ("lat lon", m, {})}
            ),
            lambda found: found,
        ),
        "curvilinear": (
            lambda m: (
                {"nav_lat": ("y x", lat, {}), "nav_lon": ("x y", lon.T, {})}
                | {"sst": ("y x", m, {})}
            ),
            lambda found: found,
        ),
        "depths": (
            lambda m: (
                on_globe(0)
                | {"depth": ("depth", [5.0, 50], {}), "sst": ("depth lat lon", [m, m], {})}
            ),
            lambda found: found[:, 1],
        ),
    }[form]
    space.save([layout(member) for member in members])
    space.write("data.csv", "lat,lon,depth,value\n-10,180,5,1.0\n0,-170,5,-0.5\n")
    space.run(*LOCAL)
    points = pardas.Points(np.column_stack([lat.ravel(), lon.ravel()]), sphere=True)
    ensemble = pardas.Ensemble.from_array(members.reshape(4, -1), space=points)
    expected = pardas.LETKF(radius=2500).analyse(
        ensemble, pardas.Observations([1, -0.5], [1, 6], 0.5)
    )
    assert_allclose(undo(space.written()).reshape(4, -1), expected.to_array(), atol=1e-10)


def test_a_station_is_localized_on_axes_that_do_not_start_at_zero(space):
    members = prior(shape=(6,))
    space.save([{"x": ("x", 100.0 - np.arange(6), {}), "sst": ("x", m, {})} for m in members])
    space.write("data.csv", "x,value\n99.5,3\n")
    space.run("filter.name=letkf", "filter.radius=2")
    assert (abs(space.written() - members) > 1e-9).any(axis=0).tolist() == [True] * 3 + [False] * 3


def test_members_along_a_dimension_with_fewer_than_ranks(space):
    members = prior(5)
    variables = on_globe(0) | {"sst": ("lat run lon", members.transpose(1, 0, 2), {})}
    space.once(lambda: save(space.folder / "m.nc", **variables))
    assert "member_dimension" in space.error()
    results = space.run(
        "ensemble.member_dimension=run", "ensemble.select=[0,1,3]", "ensemble.exclude=[1]"
    )
    found = stored(space.output / "m.nc").transpose(1, 0, 2)
    assert_allclose(found[[0, 3]].mean(axis=0), kalman_mean(members[[0, 3]]), atol=1e-12)
    assert_array_equal(found[[1, 2, 4]], members[[1, 2, 4]])
    space.write("again.toml", results["experiment"])
    assert_array_equal(
        space.run(experiment=space.folder / "again.toml")["sst_mean"], results["sst_mean"]
    )


@pytest.mark.portable
def test_hdf5_files_of_one_name_in_their_own_folders(space):
    members = prior()

    def make():
        for at, member in enumerate(members):
            (space.folder / f"run{at}").mkdir()
            with h5py.File(space.folder / f"run{at}/restart.h5", "w") as file:
                file["ocean/sst"], file["lat"], file["lon"] = member.astype(">f8"), LAT, LON

    space.once(make)
    space.write("data.csv", "lat,lon,value\n-10,180,1.0\n0,-170,-0.5\n")
    results = space.run("ensemble.file=run*/restart.h5", 'ensemble.variables=["/ocean/sst"]')
    assert_allclose(results["ocean_sst_mean"][0], kalman_mean(members), atol=1e-12)
    with h5py.File(space.output / "run3/restart.h5", locking=False) as file:
        assert_array_equal(file["ocean/sst"], results["ocean_sst_members"][3])


def test_npy_members_in_one_file_or_one_each(space):
    members = prior(shape=(12,)).astype("f4")
    space.once(lambda: np.save(space.folder / "all.npy", np.asfortranarray(members)))
    space.once(lambda: [np.save(space.folder / f"m{at}.npy", m) for at, m in enumerate(members)])
    space.run("ensemble.file=all.npy")
    space.run("ensemble.file=m*.npy")
    found = np.load(space.output / "all.npy")
    assert found.dtype == "f4"
    assert_allclose(found.mean(axis=0), kalman_mean(members.astype(float)), atol=1e-6)
    assert_array_equal(found, [np.load(space.output / f"m{at}.npy") for at in range(4)])
    assert "only" in space.error("ensemble.file=m1*.npy")


def test_a_weighted_posterior_is_resampled(space):
    members = prior()
    space.save([on_globe(member) for member in members])
    weights = space.run("filter.name=sis")["weights"]
    copies = (space.written()[:, None] == members).all(axis=(2, 3)).sum(axis=0)
    assert copies.sum() == 4 and copies.max() > 1 and (abs(copies - 4 * weights) < 1).all()


def test_morphing_gets_a_grid(space):
    lat, lon = np.arange(12.0), 100 + np.arange(12.0)
    blob = lambda at: np.exp(-((lat[:, None] - 6) ** 2 + (lon - at) ** 2) / 5)  # noqa: E731
    space.save([on_globe(blob(at), lat, lon) for at in (104, 105, 106, 107)])
    rows = "".join(f"{at},{value}\n" for at, value in enumerate(blob(107).ravel()))
    space.write("data.csv", f"index,value\n{rows}")
    space.run("filter.name=morphing-enkf", "observations.error_std=0.02")
    assert (space.written()[:, 6].argmax(axis=1) == 7).all()


def test_inputs_are_never_replaced_and_outputs_only_when_asked(space):
    space.save([on_globe(member) for member in prior()])
    before = (space.folder / "m8.nc").read_bytes()
    space.once(lambda: (space.folder / "link").symlink_to(space.folder))
    for name in (".", "link", "new/.."):
        space.output = space.folder / name
        assert "would replace the input" in space.error()
    space.output = space.folder / "out"
    space.run()
    space.once((space.output / "results.h5").unlink)
    assert space.command(*space.arguments()) == 2 and "m8.nc exists" in space.err
    assert (space.folder / "m8.nc").read_bytes() == before


def test_one_bad_file_is_named_and_can_be_left_out(space):
    member, last = prior()[0], space.folder / "m11.nc"
    space.save([on_globe(m) for m in prior()])
    for cause, variables in {
        "has the shape (3, 3)": on_globe(member[:, :3], lon=LON[:3]),
        "the lat of 'sst' differs": on_globe(member, lat=LAT[::-1]),
        "has the units 'K'": on_globe(member, units="K"),
        "only missing values": on_globe(member * np.nan),
        "is infinite at [0, 0]": on_globe(member * np.inf),
        "did you mean 'sst2'": {"sst2": ("y x", member, {})},
    }.items():
        space.once(lambda variables=variables: save(last, **variables))
        assert cause in (line := space.error()) and "m11.nc" in line
    for form in ("NETCDF3_CLASSIC", "NETCDF4"):
        space.once(lambda form=form: save(last, form, **on_globe(member)))
        space.write(last.name, last.read_bytes()[:-8])
        assert "truncated" in (line := space.error()) and "m11.nc" in line
    space.write(last.name, "text")
    assert "not a netCDF" in space.error()
    assert "no file matches" in space.error("ensemble.file=none*.nc")
    assert "no member 4" in space.error("ensemble.exclude=[4]")
    assert not space.output.exists()
    assert len(space.run('ensemble.exclude=["m11.nc"]')["weights"]) == 3


def test_an_ensemble_too_large_is_refused_from_its_header(space):
    def make():
        with h5py.File(space.folder / "huge.h5", "w") as file:
            file.create_dataset("sst", (10**6, 10**5, 10**3), "f4", chunks=(1, 10, 10))

    space.once(make)
    assert "GiB per rank" in space.error("ensemble.file=huge.h5", "ensemble.member_dimension=0")


def test_a_run_starts_from_files(space):
    members = prior()
    space.save([on_globe(member) for member in members])
    space.write("own.py", "def step(state, t0, t1, rng):\n    return state + t1 - t0\n")
    space.write("data.csv", "time,lat,lon,value\n2,-10,180,1.0\n2,0,190,-0.5\n")
    run = lambda *keys: space.command("run", *space.arguments(*keys)[1:])  # noqa: E731
    assert run() == 2 and "`pardas analyse` needs no model" in space.err
    assert run("model.name=lorenz96") == 2 and "12 entries, but the model's state 40" in space.err
    assert run("model.name=own.py:step") == 0, space.err
    assert_allclose(read_results(space.output)["sst_mean"][0], kalman_mean(members + 2), atol=1e-12)


def test_a_large_states_forecast_statistics_are_written_by_their_owners(space):
    members = prior(2, (3, shares.MOST_UNSHARED // 2))
    members[:, 1, 7:99] = np.nan
    space.save([{"sst": ("y x", member, {})} for member in members])
    results = space.run()
    assert_allclose(results["sst_forecast_mean"][0], members.mean(axis=0), atol=1e-12)
    assert_allclose(results["sst_forecast_spread"][0], members.std(axis=0, ddof=1), atol=1e-12)
    assert_allclose(results["sst_mean"][0], space.written().mean(axis=0), atol=1e-12)


def test_a_users_operator_is_tried_on_the_first_member(space):
    members = prior()
    space.save([on_globe(member) for member in members])
    space.write("seen.py", "def doubled(block):\n    return block[:, :7] + block[:, :7]\n")
    space.write("data.csv", "index,value\n1,2.0\n6,-1.0\n")
    space.run("observations.operator=seen.py:doubled", "observations.error_std=1")
    assert_allclose(space.written().mean(axis=0), kalman_mean(members), atol=1e-12)


def test_the_iterative_filter_needs_no_model(space):
    space.save([on_globe(member) for member in prior()])
    expected, found = space.run(*LOCAL), space.run(*LOCAL, "filter.name=ienks")
    assert_allclose(found["sst_members"], expected["sst_members"], atol=1e-9)
    assert found["passes"] == 2
