"""Whatever is written, in any dialect, is read back exactly or refused as ambiguous."""

import csv
import io
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pardas.errors import InputError
from pardas.io.tables import TableOptions
from tests.io.timed_tables import read_timed

seeded = settings(derandomize=True, deadline=None, max_examples=150)
finite = {"allow_nan": False, "allow_infinity": False}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "data.csv"


def read_or_settle(path, key, setting):
    """Read with no help, or with `key` if the refusal asks for it."""
    try:
        return read_timed(path, options=TableOptions(missing_values=()))
    except InputError as error:
        assert f"observations.{key}" in str(error)
    return read_timed(path, options=TableOptions(missing_values=(), **{key: setting}))


@st.composite
def tables(draw):
    width = draw(st.integers(1, 4))
    value = st.floats(**finite) | st.integers(-(10**7), 10**7).map(lambda n: n / 1000) | st.none()
    row = st.tuples(st.floats(0, 1e6) | st.integers(0, 3000), *[value] * width)
    return draw(st.lists(row, min_size=1, max_size=8))


@seeded
@given(
    rows=tables(),
    delimiter=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    grouping=st.sampled_from(["", ","]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "River gauges\n\n", "# a, b; c\n"]),
    footer=st.sampled_from(["", "\n\n", "End of report\n"]),
    numbered=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32-be"]),
)
def test_numbers(
    path, rows, delimiter, decimal, grouping, quoting, title, footer, numbered, encoding
):
    marks = str.maketrans(".,", ",.") if decimal == "," else {}
    header = ["time", *"abcd"[: len(rows[0]) - 1]]
    spelled = [
        ["NA" if cell is None else format(cell, grouping).translate(marks) for cell in row]
        for row in rows
    ]
    if numbered:
        header, spelled = ["", *header], [[at, *row] for at, row in enumerate(spelled)]
        quoting = csv.QUOTE_ALL if delimiter == " " else quoting
    if delimiter == decimal and not any("," in str(cell) for row in spelled for cell in row):
        return  # Between commas, 1.120 alone is always read with a decimal point.
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([header, *spelled])
    path.write_bytes((title + text.getvalue() + footer).encode(encoding))

    table = read_or_settle(path, "decimal", decimal)
    expected = np.array(sorted(rows, key=lambda row: row[0]), dtype=float)
    assert_array_equal(table.time, np.repeat(expected[:, 0], expected.shape[1] - 1))
    assert_array_equal(table.value, expected[:, 1:].ravel())


@seeded
@given(
    moments=st.lists(st.datetimes(datetime(1850, 1, 1), datetime(2150, 1, 1)), min_size=1),
    day=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y"]),
    clock=st.sampled_from(["", " %H:%M", " %H:%M:%S.%f", " %I:%M:%S %p"]),
    header=st.sampled_from(["", "date;a\n"]),
)
def test_dates_agree_with_strptime(path, moments, day, clock, header):
    spelled = [moment.strftime(day + clock) for moment in moments]
    path.write_text(header + "".join(f"{text};1\n" for text in spelled))
    table = read_or_settle(path, "date_format", day + clock)
    expected = sorted(datetime.strptime(text, day + clock) for text in spelled)
    assert table.epoch == expected[0]
    days = [(moment - expected[0]) / timedelta(days=1) for moment in expected]
    np.testing.assert_allclose(table.time, days, rtol=1e-15)


PIECES = [*',,,;\t \n\n\n"#|-.:', "1", "0", "23", "1,120", "time", "a", "NA", "2020-01-02", "6:00"]


@settings(seeded, max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_text_is_read_or_refused(path, text):
    path.write_text(text)
    try:
        table = read_timed(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert table.time[0] >= 0 and (np.diff(table.time) >= 0).all()
        assert not np.isinf(table.value).any()
