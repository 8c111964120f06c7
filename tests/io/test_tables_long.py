"""Long tables as people save them give the clean table's rows, or are refused with the cause."""

import csv
import io
import re
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pardas.errors import InputError
from pardas.io import text as text_files
from pardas.io.tables import TableOptions
from tests.io.timed_tables import read_timed


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "data.csv"

    def read(text, **arguments):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_timed(path, **arguments)

    return read


CLEAN = "time,index,value\n2,1,-3\n1,0,\n1,2,1200.5\n"
FORMS = {
    "clean": CLEAN,
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "title, mark and blank rows": "\ufeffGauges 2020\n\n" + CLEAN.replace("\n", "\r\n\r\n"),
    "semicolons": "TIME;Index;Value (m)\n2;1;-3\n1;0;NA\n1;2;1.200,5\n",
    "value first and missing": "obs,idx,t\n,0,1\n1200.5,2,1\n-3,1,2\n",
    "stations and a total": "id,time,index,value\nN,2,1,-3\n7,1,0,\nMax,1,2,1200.5\nTotal,4,3,9\n",
    "named stations and a total": "site,t,index,value\nA,2,1,-3\nB,1,0,\nN,1,2,1200.5\nSum,4,3,9\n",
    "pandas": ",time,index,value\n0,2.0,1.0,-3\n1,1.0,0.0,\n2,1.0,2.0,1200.5\n",
    "savetxt": "# time index value\n2 1 -3\n1 0 nan\n1 2 1.2005e3\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_reads_like_the_clean_table(read, form):
    table = read(FORMS[form])
    assert_array_equal(table.time, [1, 1, 2])
    assert_array_equal(table.index, [0, 2, 1])
    assert_array_equal(table.value, [np.nan, 1200.5, -3])


@pytest.mark.parametrize("header", ["time,x,y,z", "time,lat,lon", "time,level,value", "t,x,y,u,v"])
def test_a_wide_table_may_name_its_columns_like_coordinates(read, header):
    count = header.count(",")
    table = read(f"{header}\n1{',5' * count}\n2{',6' * count}\n")
    assert_array_equal(table.index, [*range(count)] * 2)


def test_a_code_for_missing_values_leaves_places_alone(read):
    table = read("t,x,value\n0,0,0\n", options=TableOptions(missing_values=(0,)))
    assert np.isnan(table.value[0])
    assert table.coordinates["x"][0] == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,lat,lon,sst\n1,2,3,4\n", "no column is named 'value'"),
        ("time,x,y,heat\n1,2,3,4\n1,3,3,4\n", "no column is named 'value'"),
        ("time,flow,error_std\n1,2,3\n", "no column is named 'value'"),
        ("time,station,flow\n1,2,3\n", "no column is named 'value'"),
        ("index,value\n1,2\n", "needs a column named 'time'"),
        ("time,x,value,value\n1,2,3,4\n", "may be the value"),
        ("time,index,x,value\n1,5,3,4\n", "both column 2 ('index') and coordinates"),
        ("time,x,value,date\n2020-01-01,1,3,2020-01-02\n", "seem to hold the time"),
        ("time,x,value,variance\n1,2,3,-4\n", "a variance below 0"),
        ("time,x,value,error (%)\n1,2,3,4\n", "in the value's unit"),
        ("time,x,value\n1,2,inf\n", "line 2, column 3 ('value'): 'inf' is infinite"),
        ("time,x,value\n1,2,1e999\n", "is infinite"),
        ("time,x,value\n1,2,1_0\n", "is not a number"),
        ("time,x,value\n1,2,3\n1,3,-999\n", "observations.missing_values"),
        ("time,x,value\n-1,2,3\n", "before start_time"),
        ("time,x,value\n43844,2,3\n43845,2,3\n", "spreadsheet's number for a date"),
        ("x,value,date\n1,2,03/04/2020\n", "observations.date_format"),
        ("t,x,value\n2020-02-01,1,2\n2020-02-01,2,2\n2020-02-30,1,2\n", "line 4, column 1"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=rf"data\.csv.*{re.escape(message)}"):
        read(text)


def test_one_time_is_the_start_whatever_the_table_calls_it(read):
    for text in (
        "x,value\n1,2\n3,4\n",
        "t,x,value\n-7,1,2\n-7,3,4\n",
        "date,a,b\n1998-01-15,2,4\n",
    ):
        table = read(text, one_time=True, start_time=5)
        assert_array_equal([table.time, table.value], [[5, 5], [2, 4]])
    dated = read("x,value\n1,2\n", one_time=True, start_time=date(2020, 1, 2))
    assert dated.epoch == datetime(2020, 1, 2)
    with pytest.raises(InputError, match=r"line 2.*one analysis takes one time"):
        read(CLEAN, one_time=True)


def test_a_file_over_the_limit_is_refused_by_its_size_alone(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text_files.MAX_BYTES + 1)
    with pytest.raises(InputError, match="too large"):
        read_timed(path)


ROW = st.fixed_dictionaries(
    {
        "time": st.integers(0, 500),
        "lat": st.floats(-90, 90),
        "lon": st.floats(-180, 360),
        "value": st.none() | st.floats(-1e12, 1e12),
        "error_std": st.none() | st.floats(1e-9, 1e3),
        "variable": st.sampled_from(["sst", "u", "n"]),
        "station": st.sampled_from(["A", "Cape Cod", "St. John's, NL", "41001", "N", "Côte", ""]),
    }
)


@settings(max_examples=150)
@given(
    rows=st.lists(ROW, min_size=1, max_size=6),
    order=st.permutations(["time", "lat", "lon", "value", "error_std", "variable", "station"]),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    missing=st.sampled_from(["", "NA", "nan"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    dated=st.booleans(),
)
def test_what_is_written_is_read_back(read, rows, order, dialect, case, missing, encoding, dated):
    delimiter, decimal = dialect

    def spelled(name, value):
        if name == "time" and dated:
            return date(2020, 1, 1) + timedelta(value)
        if isinstance(value, float):
            return repr(value).replace(".", decimal)
        return missing if value is None else value

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerow(map(case, order))
    writer.writerows([spelled(name, row[name]) for name in order] for row in rows)
    table = read(
        text.getvalue().encode(encoding),
        start_time=date(2020, 1, 1) if dated else None,
        options=TableOptions(decimal=decimal, missing_values=()),
    )
    rows = sorted(rows, key=lambda row: row["time"])
    found = {"time": table.time, "value": table.value, "error_std": table.error_std}
    for name, values in (found | table.coordinates).items():
        assert_array_equal(values, np.array([row[name] for row in rows], float))
    assert table.variables == [row["variable"] for row in rows]
