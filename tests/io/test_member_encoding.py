"""Stored values, beside the netCDF library's reading of them."""

import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from members import save

from pardas.io.cf.classic import needed_bytes
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import Stored, open_arrays


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.floats(-200, 200), min_size=1, max_size=9),
    st.sets(st.sampled_from([-128, -127, -1, 0, 1, 127]), max_size=3),
    st.sampled_from([1.0, 0.5, -2.0]),
)
def test_packing_takes_the_nearest_value_that_is_not_missing(values, fills, scale):
    attributes = {"missing_value": np.int8(sorted(fills)), "scale_factor": scale, "add_offset": 3.0}
    encoding = Encoding(Stored("v", ("x",), attributes, np.zeros(1, "i1")))
    possible = np.setdiff1d(np.arange(-128, 128), sorted(fills)) * scale + 3
    found = encoding.decode(encoding.encode(np.array(values))[0])
    nearest = abs(possible[:, None] - values).min(axis=0)
    np.testing.assert_allclose(abs(found - values), nearest, atol=1e-12)


def test_a_float_never_becomes_a_fill_value_and_the_given_values_stay():
    attributes = {"_FillValue": np.float32(-99), "missing_value": [-99.0, 7.0]}
    encoding, values = Encoding(Stored("v", ("x",), attributes, np.zeros(1, "f8"))), [-99.0, 7, 2]
    raw, clipped = encoding.encode(given := np.array(values))
    assert given.tolist() == values and clipped == 0
    assert abs(raw - values).tolist() == [np.spacing(99.0), np.spacing(7.0), 0]


@pytest.mark.parametrize(
    ("raw", "attributes"),
    [
        (np.int8([-1, -2, 5]), {"_Unsigned": "true", "_FillValue": np.int8(-1), "add_offset": 2.0}),
        (np.int16([-32767, 4, 11]), {"valid_range": np.int16([0, 10]), "scale_factor": 0.5}),
        (np.float32([9.969209968386869e36, 1, -9]), {"missing_value": np.float32([-9, -8])}),
    ],
)
def test_values_are_read_as_netcdf_reads_them(tmp_path, raw, attributes):
    save(tmp_path / "m.nc", v=("x", raw, attributes))
    with open_arrays(tmp_path / "m.nc") as arrays:
        found = Encoding(arrays["v"]).decode(arrays["v"].data[...])
    with netCDF4.Dataset(tmp_path / "m.nc") as file:
        np.testing.assert_array_equal(found, file["v"][...].astype(float).filled(np.nan))


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("names", ["", "a", "ab"])
def test_the_length_of_a_netcdf3_file(tmp_path, form, names):
    records = {name: ("time x", np.ones((5, 3), "i2"), {"units": "m"}) for name in names}
    save(path := tmp_path / "m.nc", form, x=("x", np.ones(3), {}), **records)
    with path.open("rb") as stream:
        assert 0 <= path.stat().st_size - needed_bytes(stream) < 4  # the last padding
