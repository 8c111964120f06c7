"""Tables as people save them give the clean table's result, or are refused with the cause."""

import re
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pardas.errors import InputError
from pardas.io.tables import TableOptions, lines
from tests.io.timed_tables import read_timed

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(text, columns=None, start_time=None, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        options = TableOptions(**options)
        return read_timed(path, columns=columns, start_time=start_time, options=options)

    return read


def test_cells_are_sorted_stably_and_keep_their_lines(read):
    table = read("time,a,b\n2,1,2\n\n0.5,,NA\n2,3,4\n1,5,6\n")
    assert_array_equal(table.time, [0.5, 0.5, 1, 1, 2, 2, 2, 2])
    assert_array_equal(table.value, [NAN, NAN, 5, 6, 1, 2, 3, 4])
    assert_array_equal(table.index, [0, 1] * 4)
    assert_array_equal(table.line, [4, 4, 6, 6, 2, 2, 5, 5])
    assert (table.names, table.start_time, table.epoch) == ({0: "a", 1: "b"}, 0, None)


BODY = "1,1200.5,-3\n2,,4\n5,7,0.25\n"
CLEAN = "time,a,b\n" + BODY
SPACED = "1 1200.5 -3\n2 NA 4\n5 7 0.25\n"
NAMED = {
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": ("Débit à 20 °C\n" + CLEAN).encode("cp1252"),
    "letter case and spaces": " Time , A , B \n" + BODY.replace(",", ", "),
    "semicolons": "time;a;b\n1;1.200,5;-3\n2;;4\n5;7;0,25\n",
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "quoted": '"time","a","b"\n"1","1,200.5","-3"\n"2","","4"\n"5","7","0.25"\n',
    "quoted decimal commas": 'time,a,b\n1,"1200,5",-3\n2,,4\n5,7,"0,25"\n',
    "typography": "time;a;b\n1;1\u202f200,5;\u22123\n2;\u2014;\uff14\n5;7;0,25\n",
    "swiss": "time;a;b\n1;1'200.5;-3\n2;n/a;4\n5;7;.25\n",
    "fortran": "time a b\n1. 1.2005D+03 -3.\n2. NaN 4.\n5. 7. 2.5d-1\n",
    "aligned": "time       a     b\n   1  1200.5    -3 \n   2     nan     4\n   5\t7  0.25\n",
    "spaces and decimal commas": "time a b\n" + SPACED.replace(".", ","),
    "title": "Gauges, upper river\n\n" + CLEAN,
    "padded title": "Gauges,,\n,,\n" + CLEAN,
    "year as title": "2020,,\n" + CLEAN,
    "title among spaces": "2020 gauge report\ntime a b\n" + SPACED,
    "metadata": "Station,42,\nDate,2020-08-07,\nLatitude,24.1,N\n" + CLEAN,
    "group row": "When,What,\n" + CLEAN,
    "units": "time,a,b\ndays,m3/s,m\n" + BODY,
    "units in brackets": "step,a,b\n[d],[m],[m]\n" + BODY,
    "comments": "# it's \"raw\ntime,a,b\n1,1200.5,-3 # high\n% gap\n2,,4\n#3,1,1\n5,7,0.25\n",
    "savetxt": "# time a b\n" + SPACED,
    "footer": CLEAN + ",,\nTotal,1207.5,1.25\nSource: the survey of 2020, page 3\n(3 rows)\n",
    "footer among spaces": "time a b\n" + SPACED + "Downloaded on 3 May 2020\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "some trailing delimiters": "time,a,b\n1,1200.5,-3,,\n2,,4\n5,7,0.25,\n",
    "margins": ",time,a,,b\n,1,1200.5,,-3\n,2,,,4\n,5,7,,0.25\n",
    "pandas": ",time,a,b\n0,1,1200.5,-3\n3,2,,4\n4,5,7,0.25\n",
    "pandas twice": ",Unnamed: 0,t,a,b\n0,0,1,1200.5,-3\n1,1,2,,4\n2,2,5,7,0.25\n",
    "times as pandas' index": ",a,b\n" + BODY,
    "write.csv": '"","time","a","b"\n"1",1,1200.5,-3\n"2",2,NA,4\n"3",5,7,0.25\n',
    "write.table": '"time" "a" "b"\n"1" 1 1200.5 -3\n"2" 2 NA 4\n"3" 5 7 0.25\n',
    "write.table unquoted": "time\ta\tb\n1\t1\t1200.5\t-3\n2\t2\tNA\t4\n3\t5\t7\t0.25\n",
    "markdown": "| time | a | b |\n|--|--|--|\n| 1 | 1200.5 | -3 |\n| 2 | | 4 |\n| 5 | 7 | .25 |\n",
    "joined files": "time,a,b\n1,1200.5,-3\n\ufefftime,a,b\n2,,4\n5,7,0.25\n",
    "remarks": 'time,a,b,note\n1,1200.5,-3,"wet;\nwindy, cold"\n2,,4,\n5,7,0.25,a 5" pipe\n',
}
UNNAMED = {
    "no header": BODY,
    "no header, spaces": SPACED,
    "no header, a title": "Upper river\n" + BODY,
    "no header, trailing delimiters": BODY.replace("\n", ",\n"),
    "numbers as names": "time,10,20\n" + BODY,
    "numbers as names, another language": "Zeit,10,20\n" + BODY,
    "pandas' numbers as names": ",0,1\n" + BODY,
    "units among spaces": "time (d) a (m) b (m)\n" + SPACED,
    "line break in a name": 'time,"a\n(m)",b\n' + BODY,
}


def assert_clean(table):
    assert_array_equal(table.time, [1, 1, 2, 2, 5, 5])
    assert_array_equal(table.value, [1200.5, -3, NAN, 4, 7, 0.25])
    assert_array_equal(table.index, [0, 1] * 3)


@pytest.mark.parametrize("form", NAMED | UNNAMED)
def test_reads_like_the_clean_table(read, form):
    assert_clean(read((NAMED | UNNAMED)[form]))


@pytest.mark.parametrize("form", NAMED)
def test_columns_are_found_by_name(read, form):
    assert_clean(read(NAMED[form], columns={"b": 1, "a": 0}))


def test_columns_choose_entries_and_ignore_the_rest(read):
    table = read("T,site,t,year\n1,A 1,2,1871\n3,B,4,1872\n", columns={"t": 2, "T": 7})
    assert_array_equal(table.time, [1871, 1871, 1872, 1872])
    assert_array_equal(table.value, [2, 1, 4, 3])
    assert_array_equal(table.index, [2, 7, 2, 7])
    assert table.names == {2: "t", 7: "T"}


@pytest.mark.parametrize(
    ("text", "options", "time", "value"),
    [
        ("1,2", {}, [1], [2]),
        ("id,year,a\n1,1871,5\n", {"columns": {"a": 0}}, [1871], [5]),
        ("time,a\n1,\n2,NA\n", {}, [1, 2], [NAN, NAN]),
        ("1,NA\n2,3\n", {}, [1, 2], [NAN, 3]),
        ("volume,year\n5,1871\n", {}, [1871], [5]),
        ("t,a\n1,1.120\n2,963\n", {}, [1, 2], [1.12, 963]),
        ("1.000 1.120\n2.000 3.500\n", {}, [1, 2], [1.12, 3.5]),
        ("t;a\n1;1.120\n2;963\n", {"decimal": ","}, [1, 2], [1120, 963]),
        ("t;a\n1;1.120\n2;963\n", {"decimal": "."}, [1, 2], [1.12, 963]),
        ("t;a\n0,5;1,120\n", {}, [0.5], [1.12]),
        ("t;a\n1;1,120\n2;0,963\n", {}, [1, 2], [1.12, 0.963]),
        ('t,a\n1,"1,120"\n2,"1,000,000"\n', {}, [1, 2], [1120, 1e6]),
        ("t,a\n1,-999.0\n2,M\n3,4\n", {"missing_values": [-999, "m"]}, [1, 2, 3], [NAN, NAN, 4]),
        ("t;a\n1;-9,9\n", {"missing_values": ["-9,9"]}, [1], [NAN]),
        ("t,a\n1,-999\n2,4\n", {"missing_values": []}, [1, 2], [-999, 4]),
        ("t,a\n1,-999\n2,-990\n", {}, [1, 2], [-999, -990]),
        ("1 120,5\n", {"delimiter": " "}, [1], [120.5]),
        ("time,水位\n1,2\n".encode("gbk"), {"encoding": "gbk", "columns": {"水位": 0}}, [1], [2]),
    ],
)
def test_small_tables(read, text, options, time, value):
    table = read(text, **options)
    assert_array_equal(table.time, time)
    assert_array_equal(table.value, value)


@pytest.mark.parametrize(
    ("first", "second", "days"),
    [
        ("2020-02-03", "2020-03-14", 40),
        ("2020/2/3", "2020/3/14", 40),
        ("03.02.2020", "14.03.2020", 40),
        ("2/3/2020", "3/14/2020", 40),
        ("3 Feb 2020", "14 MARCH 2020", 40),
        ("03-Feb-2020", "14-Mar-2020", 40),
        ("Monday, February 3rd, 2020", "Sat, Mar. 14, 2020", 40),
        ("20200203", "20200314", 40),
        ("2020020300", "2020031406", 40.25),
        ("2020-02-03", "2020-02-03T18:00:00Z", 0.75),
        ("2020-02-03 00:00", "2020-02-03 24:00", 1),
        ("2020-02-03 00:00:00", "2020-02-03 00:00:00.864", 1e-5),
        ("2/3/2020 12:00 AM", "2/13/2020 12:00 PM", 10.5),
        ("2020-02-03T01:00+01:00", "2020-02-03T02:30-03:30", 0.25),
    ],
)
def test_date_spellings(read, first, second, days):
    table = read(f"date;a\n{second};2\n{first};1\n")
    assert_array_equal(table.time, [0, days])
    assert_array_equal(table.value, [1, 2])
    assert (table.epoch, table.start_time) == (datetime(2020, 2, 3), 0)


@pytest.mark.parametrize(
    ("text", "options", "time"),
    [
        ("date,a\n03/04/2020,1\n04/04/2020,2", {"date_format": "%d/%m/%Y"}, [0, 1]),
        ("date,a\n03/04/2020,1\n04/04/2020 6:00,2", {"date_format": "%m/%d/%Y"}, [0, 31.25]),
        ("date,a\n03/04/20,1\n04/04/20,2", {"date_format": "%m/%d/%y"}, [0, 31]),
        ("date,a\n202002,1\n202003,2", {"date_format": "%Y%m"}, [0, 29]),
        ("year,month,a\n2020,1,1\n2020,2,2", {"columns": {"a": 0}}, [0, 31]),
        ("date,hour,a\n2020-01-01,6,1\n2020-01-01,18,2", {}, [0, 0.5]),
        ("month,a\n2020-02,1\n2020-03,2", {}, [0, 29]),
        ("date,time,a\n2020-01-01,00:00,1\n2020-01-01,06:00,2", {}, [0, 0.25]),
        ("time a\n2020-01-01 00:00:00 1\n2020-01-01 06:00:00 2", {}, [0, 0.25]),
        ("2020-01-01 00:00,1\n2020-01-01 06:00,2", {}, [0, 0.25]),
        (",a\n2020-01-01,1\n2020-01-03,2", {}, [0, 2]),
        (",Tag,a\n0,2020-01-01,1\n1,2020-01-03,2", {}, [0, 2]),
        ("2020-01-02,1\n2020-01-03,2", {"start_time": date(2020, 1, 1)}, [1, 2]),
        ("2020-01-02,1\n2020-01-03,2", {"start_time": datetime(2020, 1, 1, 18)}, [0.25, 1.25]),
        ("2020-01-02,1\n2020-01-03,2", {"start_time": datetime(2020, 1, 2, tzinfo=UTC)}, [0, 1]),
        (
            "2020-01-02T00:00Z,1\n2020-01-03T00:00Z,2",
            {"start_time": datetime(2020, 1, 2, tzinfo=timezone(timedelta(hours=6)))},
            [0.25, 1.25],
        ),
    ],
)
def test_dated_tables(read, text, options, time):
    table = read(text, **options)
    assert_array_equal(table.time, time)
    assert_array_equal(table.value, [1, 2])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "has no data"),
        ("time,a\n", {}, "has no data"),
        ("time\n1\n2\n", {}, "has no data"),
        ("t,a\n1,2\n\n2,inf\n", {}, "line 4, column 2 ('a'): 'inf' is infinite"),
        ("t,a\n1,1e999\n", {}, "'1e999' is infinite"),
        ("t,a\ninf,1\n2,2\n", {}, "line 2, column 1 ('t'): 'inf'"),
        ("t,a\n1,abc\n2,3\n", {}, "line 2, column 2 ('a'): 'abc' is not a number"),
        ("1,abc\n2,3\n", {}, "line 1, column 2: 'abc' is not a number"),
        ("t,a\n1,1_000\n", {}, "'1_000' is not a number"),
        ("t,a\n1,10²\n", {}, "'10²' is not a number"),
        ("t;a\n1;1 2\n", {}, "'1 2' is not a number"),
        ("t,a\n1,1 2\n", {}, "either commas or spaces"),
        ("t,a,b\n1,2,3 m\n", {}, "column 3 ('b') holds no numbers"),
        ("t,site,b\n1,A,3\n", {}, "column 2 ('site') holds no numbers"),
        # A damaged first or last row is no title or footer.
        ("t,a\nl871,1\n1872,2\n", {}, "line 2, column 1"),
        ("18x1,1\n1872,2\n", {}, "line 1, column 1"),
        ("t,a\n1871,1\nl872,2\n", {}, "line 3, column 1"),
        (",1.5\n2,2\n", {}, "line 1, column 1: '' is no time"),
        ("t,a\n1,1\n:,2\n", {}, "line 3, column 1"),
        ("t,a\n,1\n2,2\n", {}, "line 2, column 1 ('t'): '' is no time"),
        ("t,a\n1,1\n,2\n", {}, "line 3, column 1 ('t'): '' is no time"),
        ("t,a\n1,1\n#N/A,2\n3,3\n", {}, "line 3, column 1 ('t'): '#N/A' is no time"),
        ("time,a\n1,NA\nnew gauge\n2,3\n", {}, "line 3: the table has 2 columns"),
        ("t,a,b\n1,2,3\n2,4\n", {}, "line 3: the table has 3 columns, but this row has 2"),
        ("t a b\n1 2 3\n2   4\n3 4 5\n", {}, "line 3: the table has 3 columns"),
        ("t,a\n1,2,5\n2,3,5\n3,4,5\n", {}, "line 2: the table has 2 columns, but this row has 3"),
        ("t,a,\n1,2,5\n", {}, "column 3 has no name"),
        ('t,a,b\n1,2,"x\n2,3,y\n3,4,"z\n', {"columns": {"a": 0}}, "line 2: a quotation mark"),
        ("value\n1,5\n2,25\n", {}, "observations.delimiter"),
        ("1 120,5\n", {}, "observations.delimiter"),
        ("0,1\n0.5,2.5\n", {}, "line 1: this may be data"),
        (",a,b\n0,1871,5\n1,1872,6\n", {}, "times or row numbers"),
        ("day,hour,a\n1,6,5\n", {}, "go on in column 2 ('hour')"),
        ("time,index,depth\n1,0,5\n", {}, "long table"),
        ("l871,1120\n1872,1160\n1873,963\n", {}, "line 1, column 1: 'l871'"),
        (",1120\n1872,1160\n1873,963\n", {}, "line 1, column 1: '' is no time"),
        ("0,1871,1120\n1,1872,1160\n2,1873,963\n", {}, "or row numbers"),
        ("1,0,5\n1,1,6\n2,0,7\n2,1,8\n", {}, "seems to say where"),
        ('t,a\n1,963\n2,"1,120"\n', {}, "line 3, column 2 ('a'): '1,120' is ambiguous"),
        ("t;a\n1;1.120\n", {}, "observations.decimal"),
        ("t a\n1 1.120\n2 963\n", {}, "observations.decimal"),
        ("t;a\n1;1.125\n2;3,5\n", {}, "'1.125' is ambiguous"),
        ("t;a\n1;1.5\n2;3,5\n", {}, "'3,5' and '1.5' on line 2 have different decimal marks"),
        ("t;a\n1;1.5\n", {"decimal": ","}, 'not a number with observations.decimal = ","'),
        ("t,a\n1,12\n2,-9999\n", {}, "observations.missing_values = [-9999.0]"),
        ("t,a\n5,1\n-1,2\n", {}, "line 3: -1 is before start_time = 0"),
        ("t,a\n5,1\n", {"start_time": 6}, "5 is before start_time = 6"),
        ("t,a\n5,1\n", {"start_time": date(2020, 1, 1)}, "is a number, but start_time"),
        ("t,a\n2020-01-01,1\n", {"start_time": 0}, "is a date, but start_time"),
        ("t,a\n2020-01-01,1\n", {"start_time": date(2020, 1, 2)}, "before start_time = 2020-01-02"),
        ("t,a\n2020-01-02T00:00+01,1\n", {"start_time": date(2020, 1, 1)}, "needs one too"),
        ("t,a\n2020-01-02T00:00+01,1\n2020-01-03,1\n", {}, "has no offset from UTC"),
        ("t,a\n03/04/2020,1\n", {}, 'observations.date_format to "%d/%m/%Y" or "%m/%d/%Y"'),
        ("t,a\n13/04/20,1\n", {}, "observations.date_format"),
        ("t,a\n13/04/2020,1\n04/14/2020,1\n", {}, "other order from line 2"),
        ("t,a\n2021-02-29,1\n", {}, "not a date or time that exists"),
        ("t,a\n2021-02-01 25:00,1\n", {}, "not a date or time that exists"),
        ("t,a\n2021-02-01,1\n5,1\n", {}, "not a date spelled like the one on line 2"),
        ("t,a\n2021-02-01,1\n", {"date_format": "%d/%m/%Y"}, "does not fit"),
        ("t,a\n2021-02-01,1\n", {"date_format": "%Y%j"}, "does not fit"),
        ("date,a\n43891,1\n", {}, "spreadsheet's number for a date"),
        ("t,volume\n1,2\n", {"columns": {"volme": 0}}, "did you mean 'volume'?"),
        ("t,a,a\n1,2,3\n", {"columns": {"a": 0}}, "fits both column 2"),
        ("t,a\n1,2\n", {"columns": {"t": 0}}, "the first column is the time"),
        ("1,2\n", {"columns": {"a": 0}}, "has no header"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, options, message):
    with pytest.raises(InputError, match=rf"data\.csv.*{re.escape(message)}"):
        read(text, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": "tab"},
        {"decimal": ";"},
        {"encoding": 8},
        {"date_format": "%d/%m"},
        {"missing_values": "NA"},
        {"columns": {}},
        {"columns": {"a": -1}},
    ],
)
def test_bad_options_are_named(read, options):
    with pytest.raises(InputError, match=f"observations.{next(iter(options))}"):
        read(CLEAN, **options)


def test_cell_limit(read, monkeypatch):
    monkeypatch.setattr(lines, "MAX_CELLS", 9)
    assert_clean(read(CLEAN))
    with pytest.raises(InputError, match="the limit is 9 cells"):
        read(CLEAN + "6,1,1\n")
