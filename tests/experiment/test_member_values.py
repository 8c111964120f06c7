"""Land, fill codes, records, dates and odd members in `pardas analyse`."""

import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from members import kalman_mean, on_globe, prior, save, space  # noqa: F401
from numpy.testing import assert_allclose, assert_array_equal
from runs import read_results

from pardas.io.members.outliers import blown_up

# ruff: noqa: F811
pytestmark = pytest.mark.mpi
SEA = np.arange(12).reshape(3, 4) % 4 != 0


def dated(values, days, calendar="standard"):
    time = ("time", days, {"units": "days since 2020-01-01", "calendar": calendar})
    return on_globe(0) | {"time": time, "sst": ("time lat lon", values, {})}


@pytest.mark.parametrize(
    ("land", "key"),
    [
        (0, 'ensemble.mask = "wet"'),
        (-9999, "ensemble.missing_values = [-9999]"),
        (-1e34, "ensemble.missing_values = [-1e+34]"),
    ],
)
def test_land_that_holds_a_number_is_refused_until_a_key_says_so(space, land, key):
    members = np.where(SEA, prior(), land).astype("f4")
    space.save([on_globe(one) | {"wet": ("lat lon", 1 * SEA, {})} for one in members])
    space.write("data.csv", "index,value\n1,1.0\n6,-0.5\n4,9\n")
    assert key in space.error()
    assert space.run(key.replace(" ", ""))["observations_masked"] == 1
    assert_allclose(space.written().mean(axis=0)[SEA], kalman_mean(prior())[SEA], atol=1e-6)
    assert_array_equal(space.written()[:, ~SEA], members[:, ~SEA])


def test_packed_land_and_a_packed_mask(space):
    packing = {"scale_factor": 1e-3, "add_offset": 2.5}
    wet = ("lat lon", np.where(SEA, 32766, -32766).astype("i2"), {"scale_factor": 1 / 65533})
    wet[2]["add_offset"] = 0.5
    members = np.rint(1000 * prior() * SEA).astype("i2")
    space.save([on_globe(one, **packing) | {"mask_rho": wet} for one in members])
    assert "is 2.5 in every member" in space.error()
    assert_array_equal(np.isfinite(space.run("ensemble.mask=mask_rho")["sst_mean"][0]), SEA)


def test_a_mask_of_centres_serves_the_faces(space):
    wet = {"mask_rho": ("eta_rho xi_rho", 1 * SEA, {})}
    space.save([wet | {"sst": ("eta_rho xi_u", one * [0, 1, 1], {})} for one in prior(4, (3, 3))])
    assert 'ensemble.mask = "mask_rho"' in space.error()
    mean = space.run("ensemble.mask=mask_rho")["sst_mean"][0]
    assert np.isfinite(mean).tolist() == [[False, True, True]] * 3


def test_no_rain_is_a_value(space):
    rain = np.abs(prior()) * (np.arange(12).reshape(3, 4) < 7)
    space.save([on_globe(one) | {"landmask": ("lat lon", 1 * SEA, {})} for one in rain])
    assert np.isfinite(space.run()["sst_members"]).all() and "warning" not in space.err


def test_masks_by_variable_from_a_mesh(space):
    space.save([on_globe(one) | {"u": ("lat xu", one[:, :3], {})} for one in prior()])
    space.once(lambda: save(space.folder / "grid.nc", sea=("y x", 1 * SEA, {})))
    keys = ['ensemble.variables=["sst","u"]', f"ensemble.mesh={space.folder / 'grid.nc'}"]
    assert "does not fit 'u'" in space.error(*keys, "ensemble.mask=sea")
    assert "did you mean 'sea'" in space.error(*keys, "ensemble.mask=see")
    assert "not in the state" in space.error(*keys, 'ensemble.mask={v="sea"}')
    results = space.run(*keys, 'ensemble.mask={sst="sea"}')
    assert_array_equal(np.isfinite(results["sst_members"][0]), SEA)
    assert np.isfinite(results["u_members"]).all()


@pytest.mark.parametrize("record", ["1", "-2", "2020-01-11"])
def test_only_the_chosen_record_is_analysed(space, record):
    space.save([dated([one + 5, one, one - 5], [9.0, 10, 11], "noleap") for one in prior()])
    assert "3 records; ensemble.record" in space.error()
    assert "3 record(s)" in space.error("ensemble.record=3")
    assert "no records for" in space.error("ensemble.record=2020-02-29")
    space.run(f"ensemble.record={record}")
    assert_allclose(space.written()[:, 1].mean(axis=0), kalman_mean(prior()), atol=1e-12)
    assert_array_equal(space.written()[:, ::2], np.stack([prior() + 5, prior() - 5], axis=1))


@pytest.mark.parametrize("name", ["time", "Times", "xtime"])
def test_a_run_starts_at_the_members_date(space, name):
    text = np.frombuffer(b"2020-01-03_12:00:00  ", "S1")[None]
    members = [dated([one], [2.5 if name == "time" else 0]) for one in prior()]
    space.save([one | ({} if name == "time" else {name: ("time n", text, {})}) for one in members])
    space.write("own.py", "def step(state, t0, t1, rng):\n    return state + t1 - t0\n")
    space.write("data.csv", "time,index,value\n2020-01-06,1,1.0\n2020-01-06,6,-0.5\n")
    assert space.command("run", *space.arguments("model.name=own.py:step")[1:]) == 0, space.err
    assert_allclose(read_results(space.output)["sst_mean"][0], kalman_mean(prior() + 2.5))


def test_a_date_is_preferred_to_a_counter_and_loses_its_rounding_error(space):
    units = {"units": "hours since 1970-01-01", "standard_name": "time"}
    times = {"time": ("time", [7.0], {}), "centred": ("time", [347921.16666667], units)}
    space.save([dated([one], [0]) | times for one in prior()])
    space.run()
    assert "for 2009-09-09 17:10:00\n" in space.out + space.err


def test_a_stale_member_and_a_blown_up_one_are_named(space):
    members = prior()
    members[2, 1, 1] = 3e4
    space.save([dated([one], [9.0 + bool(at)]) for at, one in enumerate(members)])
    space.run()
    assert "m8.nc is for 2020-01-10" in space.err and "m10.nc may have blown up" in space.err
    assert space.err.count("blown up") == 1


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(6, 100), st.integers(1, 50))
def test_skewed_fields_have_not_blown_up(seed, size, cells):
    rng = np.random.default_rng(seed)
    rain = rng.lognormal(0, 2, (size, cells)) * (rng.random((size, cells)) < 0.4)
    assert not len(blown_up(np.column_stack([rain.min(axis=1), rain.max(axis=1)]))[0])


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_only_changed_variables_lose_their_checksum(space, form):
    other = {"salt": ("lat lon", prior()[0], {"checksum": "B"})}
    space.save([on_globe(one, checksum="A") | other for one in prior()], form)
    space.run()
    with netCDF4.Dataset(space.output / "m9.nc") as file:
        assert file["sst"].ncattrs() == [] and file["salt"].checksum == "B"
    assert_allclose(space.written().mean(axis=0), kalman_mean(prior()), atol=1e-12)


def test_the_files_units_reach_a_model_with_its_own_space(space):
    space.save([on_globe(one + 273.15, units="K") for one in prior()])
    space.write(
        "own.py",
        "import pardas\n\nclass Still(pardas.Model):\n    space = pardas.Grid((3, 4))\n\n"
        "    def advance(self, state, t0, t1, rng):\n        return state\n",
    )
    space.write("data.csv", "time,index,value\n1,1,1.0\n1,6,-0.5\n")
    keys = "model.name=own.py:Still", "observations.units=degC"
    assert space.command("run", *space.arguments(*keys)[1:]) == 0, space.err
    assert_allclose(read_results(space.output)["state_mean"][0], kalman_mean(prior()) + 273.15)
