import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy import inf

import jaxlife as jl

CLEAN = [(450.5, 450.5, 1), (1150, inf, 1), (12000, 12000, 1)]
BOUNDS = [(0, 186, 5), (186, 606, 16), (606, inf, 73)]
DATED = [(31, 31, 1), (45, inf, 1)]


def rows(data):
    return list(zip(data.lower, data.upper, data.count, strict=True))


def read(content, **options):
    return jl.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "time,failed\n450.5,1\n1150,0\n12000,1\n",
        "\ufeff TIME (h) , Failed \r\n 450.5 , yes \r\n\r\n,\r\n1150,NO\r\n1.2e4,Yes",
        "time,failed\r450.5,TRUE\r1150,FALSE\r12000,TRUE\r\x1a",
        "hours\tcensored\n450.5\t0\n1150\t1\n12000\t0\n".encode("utf-16"),
        "hours\tstatus\n450.5\tF\n1150\tS\n12000\tf\n".encode("utf-16-be"),
        "Prüfstand 3\nLife [µs];State\n450,5;failed\n1.150;suspended\n12\xa0000,0;failed\n".encode(
            "cp1252"
        ),
        "Испытания вентиляторов на стенде\ntime;state\n450,5;F\n1150;S\n12000;F\n".encode("cp1251"),
        "Fan test, 2024\nUnits:,3\n\nid,time_to_failure,note,status\n"
        '1,450.5,"a, b",F\n2,"1,150",,S\n3,"12,000","x\ny",F\n',
        "sep=;\ntime;failed;;\n450.5;1.0;;\n1'150;0.0;;\n12000;1.0;;\n",
        "time\n450,5\n1150+\n12000\n",
        "450.5\n1150 +\n12000\n",
        "Bearing A\n450.5\n1150+\n12000\n",
        "  time   failed\n 450.5   1\n  1150   0\n 12000   1\n",
        "time,failed,condition\n450.5,1,dusty\n1150,0,\n12000,1,wet\n",
        ",time,failed\n0,450.5,1\n1,1150,0\n2,12000,1\n",
        workbook(
            Notes=[["Fan test"]],
            Data=[
                ["Fans"],
                [],
                [None, "Time", "Failed"],
                [None, 450.5, True],
                [None, "1150", False],
                [None, 12000, True],
            ],
        ),
    ],
    ids=lambda _: "",
)
def test_variants_read_as_the_clean_file(content):
    assert rows(read(content)) == CLEAN


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("lower,upper,count\n0,186,5\n186,606,16\n606,inf,73\n", {}, BOUNDS),
        ("Left;Right;Qty\n;186;5\n186;606;16\n606;;73\n", {}, BOUNDS),
        (
            "a,b,k\nNA,186,5\n186,606,16\n606,NA,73\n",
            {"lower": "a", "upper": "B", "count": "k"},
            BOUNDS,
        ),
        ("time,status\n450.5,2\n1150,1\n12000,2\n", {"failed_value": 2}, CLEAN),
        ("time,censor\n450.5,0\n1150,1\n12000,0\n", {"failed_value": False}, CLEAN),
        (
            "time,ok?\n450.5,kaputt\n1150,gut\n12000,Kaputt\n",
            {"state": "ok?", "failed_value": "kaputt"},
            CLEAN,
        ),
        ("time;count\n1,234;2\n", {"decimal": ","}, [(1.234, 1.234, 2)]),
        ("time;count\n1,234;2\n", {"decimal": "."}, [(1234, 1234, 2)]),
        ("time\n1.234\n2.500\n", {}, [(1.234, 1.234, 1), (2.5, 2.5, 1)]),
        ("time,lot\n5,0\n6,1\n", {"state": "none"}, [(5, 5, 1), (6, 6, 1)]),
        ("start,end,state\n2024-01-01,2024-02-01,F\n2024-01-01,15 Feb 2024,S\n", {}, DATED),
        ("start,end,state\n01/01/2024,01/02/2024,F\n01/01/2024,15/02/2024,S\n", {}, DATED),
        (
            "installed,removed\n01/01/2024,02/01/2024\n01/01/2024,\n",
            {"date_order": "mdy", "as_of": "2024-02-15"},
            DATED,
        ),
        (
            workbook(
                A=[["start", "end"], [datetime.date(2024, 1, 1), datetime.datetime(2024, 1, 2, 6)]]
            ),
            {"unit": "hours"},
            [(30, 30, 1)],
        ),
        (workbook(A=[["time"], [1]], B=[["time"], [2]]), {"sheet": "b"}, [(2, 2, 1)]),
    ],
    ids=lambda _: "",
)
def test_layouts_and_options(content, options, expected):
    assert rows(read(content, **options)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,status\n5,1\n6,0\n", "disagree on which means failed.*failed_value"),
        ("time,censor\n5,yes\n6,no\n", "failed_value"),
        ("time,event\n5,T\n6,F\n", "failed_value"),
        ("time,failed (0=yes)\n5,1\n6,0\n", "failed_value"),
        ("time,broke\n5,1\n6,0\n", "may hold the state"),
        ("time,units\n5,3\n6,2\n", "may hold the count"),
        ("time,start\n5,3\n6,2\n", "may hold the entry"),
        ("time,life\n5,3\n6,2\n", "could each be the time"),
        ("start,stop,failed\n0,3,1\n", "numbers, not dates"),
        ('time,failed\n450,1\n"1,234",0\n', "line 3.*decimal"),
        ("time;failed\n1.234;1\n", "line 2.*decimal"),
        ("time\n450\n1.150\n", "line 3.*decimal"),
        ("time;failed\n1,5;1\n2.5;1\n", "line 3.*not a number with the decimal mark"),
        ("450,1\n460,0\n", "no header"),
        ("start,end\n01/02/2024,03/04/2024\n", "line 2.*date_order"),
        ("start,end\n13/02/2024,03/14/2024\n", "line 2.*not a date"),
        ("start,end\n2024-01-01,\n", "line 2.*as_of"),
        ("start,end\n2024-03-01,2024-01-01\n", "line 2.*before the start"),
        ("Title\n\ntime,failed\n5,1\n\n-6,1\n", "line 6.*negative"),
        ("time,failed\n5,1\n,1\n", "line 3.*empty"),
        ("time,failed\n5,1\n6,\n", "line 3.*empty"),
        ("time,failed\n5,1\n6,2\n", "line 3.*not 0/1"),
        ("time,failed\n5,1\nTotal,1\n", "line 3.*not a number"),
        ("time,failed\n5,1\n6,5,1\n7,1\n", "line 3.*more values"),
        ("time,failed\n5+,1\n", "line 2.*open-ended"),
        ('time,failed,note\n5,1,"open\n6,0,x\n7,1,y\n', "line 2.*not closed"),
        ("time\n5\n6\ntime\n7\n", "line 4"),
        ("5\n6\nx\n7\n", "line 3"),
        ("lower,upper\n1,2\n3,2\n", "line 3.*above upper"),
        ("lower,upper,count\n,,3\n", "line 2.*both bounds"),
        ("lower,upper,state\n5,5,S\n", "line 2.*disagree"),
        ("time,failed\n", "empty"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0old", "old .xls"),
        (b"PK\x03\x04cut", "not a readable xlsx"),
        (workbook(A=[["time"], [1]], B=[["time"], [2]]), "sheet"),
        (workbook(A=[["lower", "upper"], [1, "=A2*2"]]), "line 2.*formula"),
    ],
    ids=lambda _: "",
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_line(content, message):
    with pytest.raises(jl.DataError, match=message):
        read(content)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames(frame):
    assert (
        rows(jl.read(frame({"Time": [450.5, 1150.0, 12000.0], "failed": [True, False, True]})))
        == CLEAN
    )
    assert (
        rows(jl.read(frame({"lower": [0, 186, 606], "upper": [186, 606, None], "n": [5, 16, 73]})))
        == BOUNDS
    )
    days = [datetime.datetime(2024, 1, 1), datetime.datetime(2024, 2, 1)]
    assert (
        rows(jl.read(frame({"start": [days[0]] * 2, "end": [days[1], None]}), as_of="2024-02-15"))
        == DATED
    )
    with pytest.raises(jl.DataError, match="row 1"):
        jl.read(frame({"time": [1.0, None]}))


def test_entry_and_groups():
    groups = jl.read_groups(io.StringIO("lot,time,entry\nA,5,1\nB,6,\na ,7+,2\n"), by="Lot")
    assert {name: rows(data) for name, data in groups.items()} == {
        "A": [(5, 5, 1), (7, inf, 1)],
        "B": [(6, 6, 1)],
    }
    assert (groups["A"].entry.tolist(), groups["B"].plan) == ([1, 2], jl.Complete(1))


@pytest.mark.parametrize(
    ("content", "kind", "plan"),
    [
        ("time,count\n1,1\n2,2\n9+,4\n", "type_i", jl.TypeI(7, 9)),
        ("time,count\n1,1\n2,2\n2+,4\n", "type_ii", jl.TypeII(7, 3)),
        ("time,count\n1,1\n1+,2\n2,2\n2+,4\n", "progressive", jl.Progressive([2, 0, 4])),
        ("lower,upper\n0,1\n1,3\n3,\n", "inspection", jl.Inspection(3, [1, 3])),
    ],
)
def test_a_named_plan_is_worked_out_and_checked(content, kind, plan):
    assert read(content, plan=kind).plan == plan
    with pytest.raises(jl.DataError, match="line 3: this row does not fit"):
        read(
            "lower,upper\n0,1\n1,\n1,2\n2,\n" if kind == "inspection" else "time\n1\n1.5+\n2\n2+\n",
            plan=kind,
        )


def test_the_size_limit_holds_for_files_and_unpacked_workbooks(tmp_path):
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(2**29 + 1)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("sheet.xml", "small")
        book.filelist[0].file_size = 2**29 + 1
    for name in "sparse.csv", "packed.xlsx":
        with pytest.raises(jl.DataError, match="larger than 512 MiB"):
            jl.read(tmp_path / name)
