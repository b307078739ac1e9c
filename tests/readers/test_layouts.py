"""Other people's files: each is read rightly, or the doubt is named and its advice leads there."""

import datetime
import gzip
import io
import json
import time
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xlwt
from numpy import inf
from numpy.testing import assert_array_equal

import jaxlife as jl
from tests.readers.test_read import CLEAN, read, rows

FILES = Path(__file__).parent / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
DOUBTS = jl.DataError, jl.AccuracyWarning
#: What a user who reads the message would do.
ADVICE = {
    "hours_and_blank_failure_date.csv": {"state": "Failure date"},
    "count_n_events.csv": {"count": "n_events"},
    "total_row.csv": {"total_row": "skip"},
    "dates_other_headings.csv": {"start": "min_date", "end": "max_date"},
    "burn_in.csv": {"entry": "TruncTime"},
}


def followed(source, advice, naming=None):
    """Require a message that offers these options, and read again with them."""
    with pytest.raises(DOUBTS, match=naming) as caught:
        read(source)
    assert all(f"{option}=" in str(caught.value) for option in advice)
    return read(source, **advice)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_samples(name):
    content, known = (FILES / name).read_bytes(), EXPECTED[name]
    if "names" in known:
        with pytest.raises(DOUBTS, match=known["names"]):
            read(content)
        return
    if name in ADVICE:
        data = followed(content, ADVICE[name], known["or_names"])
    else:
        data = read(content, **known.get("options", {}))
    wanted = known["rows"]
    upper = [inf if each is None else each for each in wanted["upper"]]
    assert sorted(rows(data)) == sorted(zip(wanted["lower"], upper, wanted["count"], strict=True))
    assert_array_equal(data.entry, wanted.get("entry"))


@pytest.mark.parametrize(
    ("content", "advice", "expected"),
    [
        ("h,Ausfall\n5,Lager\n6,-\n7,Lager\n", {"state": "Ausfall"}, None),
        ("time,why\n5,leak\n6,sold\n7,leak\n8,wear\n", {"state": "why"}, None),
        (
            "time,remark\n5,weld\n6,still running at the end\n7,seam\n8,pin\n",
            {"state": "remark"},
            None,
        ),
        ("time,code\n5,1\n6,2\n7,1\n", {"state": "code"}, None),
        ("time,failed,Anzahl\n5,1,2\n6,0,40\n", {"count": "Anzahl"}, [(5, 5, 2), (6, inf, 40)]),
        ("time,failed,seen ok\n5,1,2.5\n6,0,6\n", {"lower": "seen ok"}, [(2.5, 5, 1), (6, inf, 1)]),
        ("Hours\n1\n2\n4\n7\n", {"total_row": "skip"}, [(1, 1, 1), (2, 2, 1), (4, 4, 1)]),
        (
            "start,end,count\n0,5,2\n5,9,3\n",
            {"lower": "start", "upper": "end"},
            [(0, 5, 2), (5, 9, 3)],
        ),
        ("start,end,state\n44259,44576,F\n", {"start": "start", "end": "end"}, [(317, 317, 1)]),
        ("start,end\n21-03-04,22-01-15\n", {"date_order": "ymd"}, [(317, 317, 1)]),
        ("time,state\n5,F\n6,\n", {"survived_value": ""}, [(5, 5, 1), (6, inf, 1)]),
        (
            "time,state\n5,leak\n6,sold\n7,wear\n",
            {"failed_value": ["leak", "wear"]},
            [(5, 5, 1), (6, inf, 1), (7, 7, 1)],
        ),
        ("time,failed,oven\n5,1,1\n6,0,170\n", {"ignore": "oven"}, [(5, 5, 1), (6, inf, 1)]),
    ],
)
def test_advice_leads_to_the_right_data(content, advice, expected):
    if expected is not None:
        assert rows(followed(content, advice)) == expected
        return
    # Once the column is named, the next message asks which of its words mean what.
    with pytest.raises(DOUBTS, match="state=") as caught:
        read(content)
    assert advice["state"] in str(caught.value)
    with pytest.raises(jl.DataError, match="failed_value="):
        read(content, **advice)
    survivor = content.splitlines()[2].split(",")[1]
    assert read(content, **advice, survived_value=survivor).upper[:3].tolist() == [5, inf, 7]


def test_a_cutoff_under_an_unknown_heading():
    data = read(
        (FILES / "truncation_ignored.csv").read_bytes(), cutoff="TrunTime", ignore="TrunType"
    )
    assert data.cutoff.tolist() == [200] * 3


@pytest.mark.parametrize(
    "content",
    [
        "Serial,time,failed,Temperature\n9041,450.5,1,150\n77,1150,0,170\n512,12000,1,170\n",
        ",life of seal,failed\n0,450.5,1\n1,1150,0\n2,12000,1\n",
        ",time,failed\n3,450.5,1\n8,1150,0\n4,12000,1\n",
        "time,state\n450.5,Exact\n1150,Right-censored\n12000,exact\n",
        "Failed,Censored\n450.5,1150\n12000,\n",
        "time,failed,censored\n450.5,1,0\n1150,0,1\n12000,1,0\n",
        gzip.compress(b"time,failed\n450.5,1\n1150,0\n12000,1\n", mtime=0),
    ],
    ids=lambda _: "",
)
def test_harmless_columns_and_other_layouts_give_no_warning(content):
    assert rows(read(content)) == CLEAN


def test_a_column_of_modes_is_kept():
    assert read((FILES / "mode_with_suspended.csv").read_bytes()).mode.tolist() == [
        "Seal",
        "Bearing",
        "Seal",
        None,
        None,
    ]


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "America/Chicago"])
@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [
        ("2024-03-30 12:00 CET", "2024-03-31 12:00 CEST", 23),
        ("30 Mar 2024 12:00 GMT-5", "30 Mar 2024 1:00 PM UTC+05:30", -9.5),
        ("2024-03-30 12:00 Europe/Berlin", "2024-03-31 12:00 Europe/Berlin", 23),
        ("2024-01-30 12:00 CST", "2024-01-31 12:00 CST", 24),
        ("2024-01-30 12:00 CST", "2024-05-31 12:00 CDT", None),
    ],
)
def test_zones_do_not_depend_on_the_machine(zone, start, end, hours, monkeypatch):
    content = (
        f"start,end\n{start},{end}\n"
        if hours is None or hours > 0
        else f"start,end\n{end},{start}\n"
    )
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        getattr(time, "tzset", lambda: None)()
        if hours is None:
            with pytest.raises(jl.DataError, match="can mean several"):
                read(content)
        else:
            assert read(content, unit="hours").lower.tolist() == [abs(hours)]
    getattr(time, "tzset", lambda: None)()


TABLE = {"time": [450.5, 1150.0, 12000.0], "failed": [True, False, True]}
LASTED = TABLE | {"time": [datetime.timedelta(days=each) for each in TABLE["time"]]}


def saved(write):
    file = io.BytesIO()
    write(file)
    return io.BytesIO(file.getvalue())


def as_xls(file):
    book = xlwt.Workbook()
    sheet = book.add_sheet("fans")
    for column, (name, values) in enumerate(TABLE.items()):
        for row, cell in enumerate([name, *values]):
            sheet.write(row, column, cell)
    book.save(file)


@pytest.mark.parametrize(
    "source",
    [
        lambda: TABLE,
        lambda: pa.table(TABLE),
        lambda: pl.LazyFrame(TABLE),
        lambda: pd.DataFrame(TABLE).convert_dtypes(),
        lambda: pd.DataFrame(TABLE).set_index("time"),
        lambda: pd.DataFrame(TABLE, index=[7, 3, 9]),
        lambda: pd.DataFrame(TABLE).to_records(index=False),
        lambda: pd.DataFrame(LASTED),
        lambda: pl.DataFrame(LASTED),
        lambda: io.StringIO(pd.DataFrame(LASTED).to_csv()),
        lambda: pd.Series(["450.5", "1150+", "12000"]),
        lambda: pl.Series(["450.5", "1150+", "12000"]),
        lambda: [450.5, "1150+", 12000],
        lambda: saved(pd.DataFrame(LASTED).set_index("time").to_parquet),
        lambda: saved(as_xls),
        lambda: saved(lambda file: pd.DataFrame(TABLE).to_excel(file, engine="odf")),
    ],
)
def test_every_kind_of_source(source):
    assert rows(jl.read(source())) == CLEAN


def test_arrays_and_counts_by_index():
    assert rows(jl.read(np.array([3.0, 5.0]))) == [(3, 3, 1), (5, 5, 1)]
    assert rows(jl.read(pd.Series([3, 5, 3], name="hours").value_counts())) == [
        (3, 3, 2),
        (5, 5, 1),
    ]
    with pytest.raises(jl.DataError, match="no headings"):
        jl.read(np.ones((3, 2)))


def test_the_size_limit_holds_for_what_is_unpacked(monkeypatch):
    for module in "size", "sources":
        monkeypatch.setattr(f"jaxlife.readers.{module}.SIZE_LIMIT", 2**20)
    repeats = (
        '<t xmlns:t="t"><t:table-row t:number-rows-repeated="9999">'
        '<t:table-cell t:number-columns-repeated="9999" t:value-type="float"/></t:table-row></t>'
    )

    def as_ods(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("content.xml", repeats)

    packed = [
        io.BytesIO(gzip.compress(b"time\n" + b"1\n" * 2**20)),
        saved(pd.DataFrame({"time": np.ones(2**18)}).to_parquet),
        saved(as_ods),
    ]
    for source in packed:
        with pytest.raises(jl.DataError, match=r"unpacked \w+ is larger than 1 MiB"):
            jl.read(source)


CHART = [(0, 1, 6), (1, 2, 7), (2, 3, 5), (1, inf, 149), (2, inf, 134), (3, inf, 89)]


@pytest.mark.parametrize(
    "content",
    [
        "Month,Shipped,Jul 2024,Aug 2024,Sep 2024\nJun 2024,100,3,3,5\nJul 2024,140,,2,4\nAug "
        "2024,150,,,1\n",
        "Lot;Units sold;1;2;3\nA;100;3;3;5\nB;140;2;4\nC;150;1\n",
        ",Shipments,2024-07,2024-08,2024-09\n2024-06,100,3,3,5\n2024-07,140,0,2,4\n2024-08,150,0,0,1\n",
    ],
)
def test_a_nevada_chart(content):
    def tallied(data):
        totals = pd.DataFrame(rows(data)).groupby([0, 1])[2].sum()
        return sorted((*bounds, count) for bounds, count in totals.items())

    assert tallied(read(content)) == sorted(CHART)
    assert tallied(read(content, returns="end")) == sorted(
        (u if u < inf else x, u, n) for x, u, n in CHART
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Lot,Shipped,1,2,Total\nA,9,1,1,2\nB,9,1,,1\n", "'Total' is no period.*ignore="),
        ("Lot,Shipped,1,2\nA,9,1,1\nB,9,1,2\n", "chart="),
        ("Lot,Shipped,1,2,3\nA,9,1,,1\nB,9,,1,1\n", "line 2.*write 0"),
        ("Lot,Shipped,1,2\nA,9,8,2\nB,9,1,\n", "line 2.*more than the 9"),
    ],
)
def test_a_doubtful_chart(content, message):
    with pytest.raises(jl.DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    "style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "lineterminator": "\r\n"}]
)
def test_a_long_file_reads_by_columns_exactly_as_by_rows(style, monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"hours": rng.random(20_000), "state": rng.choice(["F", " s"], 20_000), "lot": "007"}
    )
    text = "A title\n" + frame.to_csv(index=False, **style) + "\n\n"
    monkeypatch.setattr("jaxlife.readers.delimited.sheet_from", None)
    data = jl.read_groups(io.StringIO(text), "lot")["007"]
    assert_array_equal([data.lower, data.upper < inf], [frame.hours, frame.state == "F"])
    with pytest.raises(jl.DataError, match="line 20005: 'hours' is 'x'"):
        read(text + style.get("sep", ",").join("xF1"))


@pytest.mark.long
def test_short_rows_under_a_wide_header_take_little_memory():
    text = (
        "time,failed,"
        + ",".join(f"c{i}" for i in range(3000))
        + "\n5,1,"
        + "x," * 3000
        + "\n"
        + "5,1\n6,0\n" * 10_000
    )
    tracemalloc.start()
    with warnings.catch_warnings(action="ignore"):
        data = read(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (data.units, peak < 200 * len(text)) == (20_001, True)


@pytest.mark.parametrize("form", ["{:.3f}", "{:.10f}", "{:.14f}", "{:.9e}"])
def test_a_long_file_keeps_every_digit(form, tmp_path):
    sizes = 1e-30 if "e" in form else 9e3
    cells = [form.format(each) for each in sizes * np.random.default_rng(0).uniform(0.1, 1, 60_000)]
    (path := tmp_path / "long.csv").write_text("hours,failed\n" + ",1\n".join(cells) + ",1\n")
    assert jl.read(path).lower.tolist() == [*map(float, cells)]
