"""Units against their definitions, and times against cftime and the standard library."""

from datetime import datetime, timedelta

import cftime
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pardas.errors import InputError
from pardas.io.cf.times import Times, decode_times
from pardas.io.cf.units import conversion, kind_of, root_of

FOOT = 0.3048


@pytest.mark.portable
@pytest.mark.parametrize(
    ("given", "wanted", "value", "expected"),
    [
        ("kelvin", "degC", 291.65, 18.5),
        ("deg C", "degrees_K", 0, 273.15),
        ("°F", "degree_Celsius", 212, 100),
        ("C", "K", 1, 274.15),
        ("mb", "Pa", 850, 85000),
        ("decibar", "hPa", 1, 100),
        ("cfs", "m3 s-1", 1, FOOT**3),
        ("ft^3/s", "l/s", 1, 1000 * FOOT**3),
        ("m³/s", "l.s-1", 1, 1000),
        ("mm d-1", "m s**-1", 86400, 1e-3),
        ("kts", "m/s", 3600, 1852),
        ("%", "1", 50, 0.5),
        ("g/kg", "kg kg-1", 8, 0.008),
        ("0.1 degC", "degC", 281, 28.1),
        ("1e-2 m", "Meters", 5, 0.05),
        ("rad", "degrees_north", np.pi, 180),
        ("PSU", "1e-3", 35, 35),
        ("1", "0.001", 35, 35),
        ("widgets", "widgets", 3, 3),
        ("", "K", 3, 3),
    ],
)
def test_units(given, wanted, value, expected):
    assert conversion(given, wanted)(np.float64(value)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("given", ["K", "kg m-2", "widgets", "m**9**9**9", "m of water", "rad"])
def test_other_units_are_refused(given):
    with pytest.raises(InputError, match="cannot be converted"):
        conversion(given, "1" if given == "rad" else "mm")


def test_kinds_and_roots():
    kinds = [kind_of(units) for units in ("cm", "mb", "radians", "1", "m/s", "level", "")]
    assert kinds == ["length", "pressure", "angle", "number", "other", "", ""]
    for squared, root in [("K2", "K"), ("degC^2", "K"), ("(cm/s)^2", "cm/s"), ("m2 s-2", "m/s")]:
        assert conversion(root_of(squared), root) == (1, 0)
    assert root_of("m3 s-1") is root_of("K") is None


@given(
    st.sampled_from(["standard", "julian", "noleap", "all_leap", "360_day"]),
    st.sampled_from(["days", "hours", "seconds"]),
    st.sampled_from(["0001-01-01", "1900-1-1 0:0:0.0", "2000-02-28T06:30:00Z"]),
    st.integers(0, 800_000),
)
def test_dates_agree_with_cftime(calendar, step, reference, count):
    units = f"{step} since {reference}"
    found = decode_times(np.array([count + 0.5]), units, calendar).moment()
    assert found.isoformat() == cftime.num2date(count + 0.5, units, calendar).isoformat()


@pytest.mark.parametrize(
    ("reference", "hours"),
    [("06", 6), ("06:00 EST", 11), ("06:00:00 -6:00", 12), ("06:00+0530", 0.5), ("6:0:0 0:00", 6)],
)
def test_the_hour_and_zone_of_a_reference_count(reference, hours):
    found = decode_times(np.array([1 / 3]), f"days since 2020-01-01 {reference}").moment()
    assert found == datetime(2020, 1, 1, 8) + timedelta(hours=hours)


@pytest.mark.parametrize("units", ["months since 2000-01-01", "days since 2000-01-01 00:00 CST"])
def test_a_time_that_may_mean_two_things_is_refused(units):
    with pytest.raises(InputError, match=units):
        decode_times(np.zeros(1), units)


def test_dates_keep_their_names_in_another_calendar():
    real = decode_times(np.arange(3.25, step=1) + 0.5, "days since 2020-02-27")
    times, exists = real.in_calendar("noleap")
    assert list(exists) == [True, True, False, True]
    assert times.moment(3) == cftime.datetime(2020, 3, 1, 12, calendar="noleap")
    assert Times.of(times.moment(3)).values == times.values[3]
