"""What real models write, read as a restart and given back to them."""

from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from members import LAT, on_globe, prior, save, stored

from pardas.ensemble.kept import sealed, unpack
from pardas.errors import FilterWarning, InputError, RunError
from pardas.io.members import Options, open_members, survey
from pardas.io.members.others import other_variables
from pardas.io.members.restarts import Restarts
from pardas.models.program import Program
from pardas.parallel.random import MemberRandom
from pardas.parallel.team import Team
from pardas.state.description import State, Variable

SEA = np.arange(12).reshape(3, 4) != 1
START, _, OLD, NEW = np.where(SEA, prior(), np.nan)
DAYS = {"units": "days since 2000-01-01"}


def records(values, times, **attributes):
    timed = {"sst": ("time lat lon", values, attributes), "time": ("time", times, DAYS)}
    return on_globe(START) | timed


def restarts_for(variables, **options):
    save("m0.nc", **variables)
    files = open_members([Path("m0.nc")], ["sst"], None, True, Options(**options))
    return Restarts(files, survey(files, Team.alone(), False)[0]).with_axes()


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def restarts():
    return restarts_for(records([START], [5.0], units="K"), missing_values=(-999,), mask=False)


def advance(restarts, command=("cp", "made.nc", "{output}")):
    """The member and its restart, from a program that writes `made.nc`."""
    program = Program(command, Path.cwd(), format="netcdf", work_folder=".", restarts=restarts)
    block, blobs = np.zeros((1, restarts.state.width)), [sealed(Path("m0.nc").read_bytes())]
    program.advance(block, 0, 1, MemberRandom(0, slice(0, 1)), _restarts=blobs)
    return block[0], blobs[0]


PACKED = {"scale_factor": 1e-3, "add_offset": 1.0, "_FillValue": np.int16(-32768)}
GOOD = {
    "another time": (records([NEW], [6.0]), 0),
    "appended": (records([START, OLD, NEW], [5.0, 6, 7]), 2),
    "two in turn": (records([NEW, OLD], [8.0, 7]), 0),
    "no times": (on_globe(NEW) | {"sst": ("time lat lon", [OLD, NEW], {})}, 1),
    "no records": (on_globe(NEW, units="kelvin"), ...),
    "other order": (dict(reversed(on_globe(NEW).items())), ...),
    "single": (on_globe(NEW.astype("f4"), lat=LAT.astype("f4")), ...),
    "land filled": (on_globe(np.nan_to_num(NEW)), ...),
    "packed": (
        on_globe(np.where(SEA, np.rint(1e3 * (NEW - 1)), -32768).astype("i2"), **PACKED),
        ...,
    ),
}


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("name", GOOD)
def test_only_analysed_values_of_the_newest_record_change(restarts, name, form):
    variables, record = GOOD[name]
    save("made.nc", form, **variables, other=("", 7.0, {}))
    member, blob = advance(restarts)
    np.testing.assert_allclose(member, NEW[SEA], atol=5e-4 if name == "packed" else 1e-6)
    restarts.write(Path("next.nc"), blob, member)
    assert Path("next.nc").read_bytes() == Path("made.nc").read_bytes()
    member[3] = 2.5
    restarts.write(Path("next.nc"), blob, member)
    expected = stored("made.nc")
    expected[record][1, 0] = 1500 if name == "packed" else 2.5
    assert stored("next.nc").tobytes() == expected.tobytes()
    with netCDF4.Dataset("next.nc") as file:
        assert (file.data_model, file["other"][...]) == (form, 7)
    if form != "NETCDF4":
        before, after = (np.fromfile(path, np.uint8) for path in ("made.nc", "next.nc"))
        assert 0 < np.count_nonzero(before != after) <= 8


def test_a_changed_variable_loses_its_checksum_and_clipping_is_told(restarts):
    save("made.nc", **on_globe(NEW, checksum="A", valid_max=9.0))
    member, blob = advance(restarts)
    with pytest.warns(FilterWarning, match="clipped"):
        restarts.write(Path("next.nc"), blob, member + 99)
    with netCDF4.Dataset("next.nc") as file:
        assert file["sst"].ncattrs() == ["valid_max"]


@pytest.mark.parametrize("times", [[5.0], [4.0], [1.0, 5.0]])
def test_an_output_that_is_no_later_than_the_input_is_told(restarts, times):
    save("made.nc", **records([OLD, NEW][-len(times) :], times))
    with pytest.warns(FilterWarning, match="no later time than its input"):
        np.testing.assert_array_equal(advance(restarts)[0], NEW[SEA])


def test_a_time_without_a_dimension_is_compared_too():
    restarts = restarts_for(on_globe(START) | {"time": ("", 5.0, DAYS)})
    with pytest.warns(FilterWarning, match="no later time than its input"):
        advance(restarts, ["cp", "{input}", "{output}"])
    save("made.nc", **on_globe(NEW), time=("", 1.0, {"units": "days since 2000-01-06"}))
    np.testing.assert_array_equal(advance(restarts)[0], NEW[SEA])


def spoilt(value):
    return on_globe(np.where(np.arange(12).reshape(3, 4) == 6, value, NEW))


BAD = {
    r"missing or NaN in 1 cell.*\[1, 2\]": spoilt(np.nan),
    "missing or NaN in 1 cell": spoilt(-999),
    "is missing or NaN": spoilt(netCDF4.default_fillvals["f8"]),
    "infinite": spoilt(np.inf),
    r"the shape \(2, 4\)": on_globe(NEW[1:], lat=LAT[1:]),
    "the dimensions": {"sst": ("lon lat", NEW, {})},
    "the units 'degC'": on_globe(NEW, units="degC"),
    "coordinate 'lat'": on_globe(NEW, lat=LAT[::-1]),
    "no numeric variable 'sst'": {"temp": ("lat lon", NEW, {})},
    "later than the input's": records([START, NEW], [5.0, 1]),
    "is empty": records(np.empty((0, 3, 4)), []),
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_output_fails_the_member(restarts, words):
    save("made.nc", **BAD[words])
    with pytest.raises(RunError, match=rf"output\.nc: .*{words}.* is kept"):
        advance(restarts)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_cut_or_absent_output_fails_the_member(restarts, form):
    save("made.nc", form, **on_globe(NEW))
    Path("made.nc").write_bytes(Path("made.nc").read_bytes()[:-9])
    with pytest.raises(RunError, match="truncated"):
        advance(restarts)
    with pytest.raises(RunError, match=r"wrote no output\.nc"):
        advance(restarts, ["true"])


def test_a_mask_that_takes_cells_of_the_state_fails_the_member():
    restarts = restarts_for(on_globe(START) | {"wet": ("lat lon", 1.0 * SEA, {})}, mask="wet")
    save("made.nc", **on_globe(NEW), wet=("lat lon", 1.0 * SEA[::-1], {}))
    with pytest.raises(RunError, match="masked by 'wet' in 1 cell"):
        advance(restarts)


def test_an_output_is_read_by_its_name(restarts):
    flow = replace(Variable.of_shape("flow"), role="output")
    restarts = replace(restarts, state=State([*restarts.state, flow]))
    save("made.nc", **records([OLD, NEW], [6.0, 7]), flow=("time", [1.0, 2], {}))
    assert advance(restarts)[0].tolist() == [*NEW[SEA], 2]
    save("made.nc", **on_globe(NEW), flow=("lat", LAT, {}))
    with pytest.raises(RunError, match="'flow' has the shape"):
        advance(restarts)


def test_a_member_starts_from_its_newest_record():
    variables = records([OLD, NEW], [1.0, 2])
    restarts_for(variables, record=-1).require_restart(Path("m0.nc"))
    with pytest.raises(InputError, match="chooses record 0"):
        restarts_for(variables, record=0).require_restart(Path("m0.nc"))


def test_other_variables_are_kept_as_they_are_stored():
    counts, names = np.array([[1, -1], [3, 4]], "i2"), np.array([b"a", b"b"])
    others = {"n": ("lat member", counts, {"scale_factor": 2.0}), "name": ("lat", names, {})}
    save("all.nc", sst=("member lat", counts, {}), **others)
    files = open_members([Path("all.nc")], ["sst"], "member", False, Options())
    kept = unpack(other_variables(files, files.members[1]))
    assert kept.keys() == {"n", "name"} and kept["n"].dtype == "i2"
    assert (kept["n"].tolist(), kept["name"].tolist()) == ([-1, 4], [b"a", b"b"])
    np.savez("m.npz", sst=counts, steps=3, label="one")
    files = open_members([Path("m.npz")], ["sst"], None, True, Options())
    assert unpack(other_variables(files, files.members[0])) == {"steps": 3, "label": "one"}
