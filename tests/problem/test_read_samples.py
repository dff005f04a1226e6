import io
import sys
import zipfile
from datetime import date, timedelta

import pytest

from relcli.notices import Code
from relcli.problem.sections.external_files import Place
from relcli.problem.source import Refusal
from relcli.problem.tabular import table as csv_table
from relcli.problem.tabular.samples import Selection, read_samples

VALUES = [38.2, 1041.5, 35]


def samples(content, *columns, quotable=True, **options):
    data = content if isinstance(content, bytes) else content.encode()
    return read_samples(data, Place("d.csv", 1, quotable), Selection(columns, **options), "--{}".format)


def sample(content, *columns, **options):
    (only,) = samples(content, *columns, **options)
    return only


def daily(first, last, peaks, without=lambda day: False):
    days = (first + timedelta(step) for step in range((last - first).days + 1))
    return "date,q\n" + "".join(f"{day},{peaks.get(str(day), 1)}\n" for day in days if not without(day))


def codes(found):
    return [notice.code for notice in found.notices]


@pytest.mark.parametrize("column", ["fc", 2])
@pytest.mark.parametrize(
    "content",
    [
        "Probe;fc [N/mm²]\r\nä;38,2\r\n;\r\nb;1.041,5\r\nc;35\r\n".encode("cp1252"),
        'id,fc\n-,MPa\na,38.2\nb,"1,041.5"\nc,35\n'.encode("utf-16"),
        "# fc  strength\n" * 72 + "id\tfc\tnote\n5s\t8s\t3s\nA\t38.2\t\nA\t1041.5\t\nA\t35\tx\n",
        "Free to use, with credit\n5 spaces mean no value\n\nid,   fc,\n1,  38.2,\n2,1041.5,\n3,    35,\n4,     ,",
        "#id fc\n#- MPa\n1  38.2\n2  1041.5\n3  35\n",
        "id,fc\n1,38.2\nid,fc\n2,1041.5\nTotal,1079.7\n3,35\n4,NA\n5,#N/A\n6,nan\nMean,371.6\nSource: the lab\n",
    ],
)
def test_files_as_they_come(content, column):
    assert sample(content, column).values.tolist() == VALUES


@pytest.mark.parametrize(
    "content",
    [
        "38.2\n1041.5\n35",
        "fc\n38,2\n1041,5\n35",
        "fc, MPa\n38,2\n1041,5\n35",
        "fc\nMPa\n38.2\n1 041.5\n35",
        "fc,remark\n38.2,\n1041.5,cracked\n35,",
    ],
)
def test_the_only_column_need_not_be_named(content):
    assert sample(content).values.tolist() == VALUES


@pytest.mark.parametrize("content", ["id,fc (MPa)\n1,2.5", "id,fc\n,[MPa]\n1,2.5"])
def test_the_unit_is_kept(content):
    assert sample(content, 2)[3:5] == ("fc", "MPa")


def test_every_row_is_used_or_accounted_for():
    found = sample("id,x\n1,\n2,5\n3,NA\n4,-1.0\n#5,7\n6,lost\n7,6\n8,\n", "x", missing=("-1", "lost"))
    assert (found.values.tolist(), found.rows, codes(found)) == ([5, 6], 2, [Code.DROPPED_ROWS])
    lines = {"a comment": (6,), "empty": (2, 9), "missing (NA)": (4,), "missing (lost)": (7,), "missing (-1)": (5,)}
    assert {each.why: each.lines for each in found.dropped} == lines


@pytest.mark.parametrize(("content", "column"), [("x\nNA\n2\n", 1), ("1,\n2,2\n3,2\n", 2), ("x\n1\n2\n3\n4\n5\n15", 1)])
def test_a_gap_in_the_first_row_and_a_bare_sum_are_counted(content, column):
    assert [each.rows for each in sample(content, column).dropped] == [1]


def test_two_columns_stay_paired():
    first, second = samples("a,b\n1,\n2,20\nNA,30\n4,40\n", "a", "b")
    assert (first.values.tolist(), second.values.tolist(), first.rows) == ([2, 4], [20, 40], 2)


def test_run_outs_bounds_and_counts():
    found = sample("n;end;k\n<0,5;F;1\n2;f;2\n3;Runout;4\n>1e7;F;1\n9;F;0\n", censored="end=runout", count="k")
    assert (found.values.tolist(), found.censored.tolist(), found.n) == ([0.5, 2, 3, 1e7], [-1, 0, 1, 1], 8)


@pytest.mark.parametrize(
    ("content", "warns"),
    [
        ("v\n3\n5\n8\n99.0", 1),
        ("v\n3\n5000\n-999", 1),
        ("v\n3\n99\n200", 0),
        ("dir\n3\n5\n99", 0),
        ("v\n60\n80\n99", 0),
    ],
)
def test_a_lone_code_is_suspected(content, warns):
    found = sample(content).notices
    assert [(each.code, "--missing" in each.message) for each in found] == [(Code.MISSING_CODE, True)] * warns


@pytest.mark.parametrize(
    ("names", "cells", "hour"),
    [
        *(("t", cell, 0) for cell in ("2021-03-14", "20210314", "14.3.2021", "14/03/2021", "3/14/2021", "14-Mar-2021")),
        *(("t", cell, 0) for cell in ("Sunday, March 14th, 2021", "14. März 2021", "2021/3/14")),
        *(("t", cell, 18) for cell in ("2021-03-14T18:00:00Z", "3/14/2021 6:00 PM", "2021031418")),
        ("t", "2021-03-00", -13 * 24),
        ("t;time", "14.03.2021;18:00", 18),
        ("YYYY;MM;DD;hh;mm", "2021;03;14;18;30", 18.5),
    ],
)
def test_dates(names, cells, hour):
    assert sample(f"{names};x\n{cells};1\n", "x", time=1).times == pytest.approx(
        [2021 + (72 + hour / 24) / 365], abs=1e-9
    )


def test_yearly_maxima_leave_out_a_year_with_much_missing():
    peaks = {"2001-11-05": 7, "2002-02-01": 50, "2003-03-01": 9, "2003-12-31": 8}
    text = daily(date(2001, 1, 1), date(2003, 12, 31), peaks, lambda day: day.year == 2002 and day.month in (4, 5, 6))
    found = sample(text, maxima="year", time="date")
    assert (found.values.tolist(), found.is_yearly, found.rows) == ([7, 9], True, 730)
    assert found.dropped[0][:2] == ("the year 2002 is incomplete", 274)
    assert "highest value" in found.notices[-1].message
    whole = daily(date(2001, 10, 1), date(2003, 12, 31), peaks)
    assert sample(whole, maxima="year", time="date", year_starts="October").values.tolist() == [50, 9]


def test_a_list_of_floods_has_no_incomplete_years():
    text = "t,q\n2001-03-01,5\n2001-12-20,6\n2003-01-10,4\n2004-02-01,7\n"
    assert sample(text, maxima="year", time="t").values.tolist() == [6, 4, 7]


def test_peaks_and_the_time_that_was_observed():
    peaks = {
        "2001-01-05": 12,
        "2001-01-07": 15,
        "2001-01-10": 11,
        "2001-06-01": 10,
        "2003-05-01": 20,
        "2003-06-01": "NA",
    }
    text = daily(date(2001, 1, 1), date(2003, 12, 31), peaks, lambda day: day.year == 2002)
    assert sample(text, "q", threshold=10).values.tolist() == [12, 15, 11, 20]
    found = sample(text, threshold=10, time="date", decluster=2)
    assert (found.values.tolist(), found.series.size) == ([15, 11, 20], 729)
    assert found.years == pytest.approx(729 / 365.25)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,2\n", {}, "2 columns: a and b.*--column"),
        ("38,2\n41,5\n", {}, "two columns, or one with a decimal comma"),
        ("x\n1,234\n2,500\n", {}, "line 2.*thousands"),
        ("x\n950\n1.200\n", {}, "line 3.*thousands"),
        ("x\nabout 4.5\n5\n6\n", {}, "line 2.*not a number.*--missing"),
        ("x\ninf\n5\n6\n", {}, "line 2.*not a number"),
        ("x\nNA\n", {}, "no column of values"),
        ("t,x\n01/02/2020,1\n01/03/2020,1\n", {"time": "t"}, "line 2.*day or the month first"),
        ("t,x\n13/02/2020,1\n02/13/2020,1\n", {"time": "t"}, "line 3.*month first"),
        ("t,x\n2021-02-28,1\n2021-02-30,1\n", {"time": "t"}, "line 3.*not a date"),
        ("t,x\n5115,1\n", {"time": "t"}, "count of days"),
        ("t,x\n13/02/20,1\n", {"time": "t"}, "no century"),
        ("t,x\n2020-01-01,1\n2020-01-02,1\n", {"time": "t", "maxima": "year"}, "no year"),
        ("x\n1\n2\n", {"threshold": 2}, "highest is 2"),
        ("x\n<5\n6\n", {"threshold": 2}, "line 2.*above the threshold or below"),
        ("x,e\n1,F\n", {"censored": "e=C"}, "no row with 'C'.*'F'"),
        ("x,k\n1,1.5\n", {"count": "k"}, "not a count"),
        ("x\n1\n", {"maxima": "year"}, "--maxima needs --time"),
        ("x\n1\n", {"maxima": "year", "threshold": 0}, "do not go together"),
        ("x\n1\n", {"censored": "e"}, "COLUMN=VALUE"),
        ("x\n1\n", {"sheet": "a"}, "not a workbook"),
    ],
)
def test_what_is_wrong_or_in_doubt_is_refused(content, options, message):
    with pytest.raises(Refusal, match=message):
        sample(content, **options)


@pytest.mark.parametrize("content", ["secret,b\n1,2\n", "x\n1\nsecret\n2\n"])
def test_a_file_outside_the_folder_is_not_quoted(content):
    with pytest.raises(Refusal, match="not quoted") as refused:
        sample(content, quotable=False)
    assert "secret" not in str(refused.value)


def test_a_long_file_is_read_up_to_the_limit():
    text = "Höhe\r\n" + "".join(f"{number}.5\r\n" for number in range(50))
    assert sample(text, "Höhe").values.tolist() == [number + 0.5 for number in range(50)]
    with pytest.raises(Refusal, match="beyond the limit"):
        sample(b"1\n" * (5 * 10**6 + 1))


def test_all_columns_as_text():
    table = csv_table.CsvTable(csv_table.parse_csv(b"Cases\nname;R.mean\nA;2,5\nB;\n", Place("d.csv", 1)))
    assert {table.header.cell(at): table.texts(at) for at in table.columns} == {
        "name": ["A", "B"],
        "R.mean": ["2,5", ""],
    }


def workbook(**sheets):
    book, saved = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def test_workbooks(monkeypatch):
    rows = [["River levels"], [], ["t", "h"], [date(2021, 1, 1), 1.234], [date(2022, 1, 1), 2], [date(2023, 1, 1)]]
    found = sample(workbook(levels=rows), "h", time="t")
    assert (found.values.tolist(), found.times.tolist(), found.dropped[0].lines) == ([1.234, 2], [2021, 2022], (6,))
    both = workbook(levels=rows, other=[[7], [8]])
    assert sample(both, sheet="Other").values.tolist() == [7, 8]
    with pytest.raises(Refusal, match=r"levels and other.*--sheet"):
        sample(both)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(Refusal, match="pip install openpyxl"):
        sample(both)


def test_a_formula_gives_its_saved_value():
    unsaved, saved = workbook(a=[["x"], [1], ["=A2+1"], [3]]), io.BytesIO()
    with pytest.raises(Refusal, match=r"line 3.*save it again"):
        sample(unsaved)
    with zipfile.ZipFile(io.BytesIO(unsaved)) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", b"<v>2</v>").replace(b"<v></v>", b"<v>2</v>"))
    assert sample(saved.getvalue()).values.tolist() == [1, 2, 3]


def test_run_outs_and_counts_that_are_not_used_are_pointed_out():
    content = "cycles,event,Count\n10,Failed,1\n14,Failed,2\n20,Runout,5\n"
    first, second = sample(content, "cycles").notices
    assert first.code is Code.UNUSED_COLUMN and "--censored" in first.message and "--count" in second.message
    assert not sample(content, "cycles", censored="event=Runout", count="Count").notices
