"""Layouts that agencies use, and the keys that choose among columns."""

from datetime import datetime

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pardas.errors import InputError
from pardas.io.observed import Choices
from pardas.io.tables import read_table


@pytest.fixture
def read(tmp_path):
    def read(text, columns=None, **choices):
        (tmp_path / "data.txt").write_text(text)
        return read_table(tmp_path / "data.txt", columns=columns, choices=Choices(**choices))

    return read


RDB = (
    "agency_cd\tsite_no\tdatetime\ttz_cd\tq\t1_cd\n5s\t15s\t20d\t6s\t14n\t10s\n"
    "USGS\t01\t2020-02-28 19:00\tCDT\t1.5\tA\nUSGS\t01\t2020-02-29 18:00\tCST\t2.5\tP\n"
)
Q = {"q": 0}


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (RDB, Q),
        ("0123 2020 02 29 1.5 A\n0123 2020 03 01 2.5 B\n", None),
        ("STN,YYYYMMDD,q\n7,20200229,1.5\n7,20200301,2.5\n", None),
        ("year,doy,hhmm,q\n2020,60,0,1.5\n2020,60,2400,2.5\n", None),
        ("#YY MM DD hh mm q\n#yr mo dy hr mn m\n2020 2 29 0 0 1.5\n2020 3 1 0 0 2.5\n", Q),
        ("Date,Site,Time,q\n2020/02/29,A,00:00,1.5\n2020/02/29,A,24:00,2.5\n", Q),
        ("id,time,q\n,UTC,1\nA,2020-02-29T00:00Z,1.5\nA,2020-03-01T00:00Z,2.5\n", Q),
        ("well,x,y\nW,1,2\n\nwell,when,q\nW,29-02-2020,1.5\nW,01-03-2020,2.5\n", Q),
        ("YYYY-MM-DD;hh:mm;q\n2020-02-29;--:--;   1.500\n2020-03-01;--:--;   2.500\n", None),
        ("2020/02/29 00:00 1.5 G M\n2020/03/01 00:00 2.5 G\n", None),
        ("timestamp,q\n2020060,1.5\n2020061,2.5\n", None),
    ],
)
def test_layouts(read, text, columns):
    table = read(text, columns)
    assert [table.times.moment(at) for at in (0, 1)] == [
        datetime(2020, 2, 29),
        datetime(2020, 3, 1),
    ]
    assert_array_equal(table.value, [1.5, 2.5])


def test_flags_are_read_or_doubted(read):
    assert "observations.keep" in read(RDB, Q).doubts[0]
    table = read(RDB, Q, keep={"1_cd": ["A"]})
    assert (table.flagged.tolist(), table.doubts) == ([False, True], [])
    with pytest.raises(InputError, match=r"keep names '1_c'.*1_cd"):
        read(RDB, Q, keep={"1_c": ["A"]})


def test_keys_choose_columns(read):
    text = "a,b,sst,e,qc\n3,2020,7,0.5,4.0\n4,2020,8,0.25,1\n"
    table = read(text, time_column=["b", "a"], value_column="sst", error_from="e", keep={"qc": [4]})
    assert table.times.moment(1) == datetime(2020, 4, 1)
    assert_array_equal([table.value, table.error_std, table.flagged], [[7, 8], [0.5, 0.25], [0, 1]])


def test_units_and_variances(read):
    table = read("t,lat (rad),lon (°W),level (hPa),value (K),error (K^2)\n1,0.5,30,850,280,4\n")
    assert_allclose(np.ravel(list(table.coordinates.values())), [np.degrees(0.5), -30, 850])
    assert (table.measures["z"].units, table.measures["z"].positive) == ("hPa", "down")
    assert (table.quantities[0].units, table.error_std[0]) == ("K", 2)
    labelled = read("t,a (10 m),b (raw),c[ls-1]\n1,2,3,4\n")
    assert [quantity.units for quantity in labelled.quantities] == ["", "", "l s-1"]


def test_a_likely_name_is_doubted(read):
    text = "t,x,value,sd\n1,2,3,4\n"
    assert "error_from" in read(text).doubts[0]
    assert read(text, error_from=False).error_std is None


@pytest.mark.parametrize("code", [99, 999, -99, -9.99, -6999, 32767, -999999, -9.99e8, 1e30, -1e34])
def test_fill_codes(read, code):
    with pytest.raises(InputError, match="missing_values"):
        read(f"t,a\n1,1.2\n2,{code}\n3,1.1\n")


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Gauge"], ["date", "q"], [datetime(2020, 2, 29, 6), 1.125]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    table = read_table(tmp_path / "book.xlsx")
    assert (table.times.moment(), *table.value, *table.line) == (datetime(2020, 2, 29, 6), 1.125, 3)
