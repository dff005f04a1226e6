import hashlib

import pytest

import relcli
from relcli.problem.problem import source_of
from relcli.problem.sections.external_files import Place
from relcli.problem.source import Refusal
from relcli.problem.tabular.table import CsvTable, number_in, numbers_in, parse_csv, split

PLAIN = "level,p\n2.5,0.5\n1300,0.01\n"


def columns(content, wanted=("level", "p")):
    table = CsvTable(parse_csv(content if isinstance(content, bytes) else content.encode(), Place("t.csv", 1)), wanted)
    return table.numbers(table.columns[0]), table.probabilities(table.columns[1])


@pytest.mark.parametrize("wanted", [("level", "p"), (1, 2), ("level", 2)])
@pytest.mark.parametrize(
    "content",
    [
        *(f"Höhe\n{PLAIN}".encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        PLAIN.replace("\n", "\r\n"),
        "level;p\n2,5;0,5\n1.300;1E-02\n",
        "level;p\n2.5;0.5\n1 300;0.01",
        "sep=;\nlevel;p;;\n2,5;50%;;\n;;;\n1300;1 %;;\n",
        "level\tp\nm\t1/year\n2,5\t0,5\n1300\t0,01\n",
        "Level (m),P [%]\n2.5,50\n1300,1\n",
        "level,p\nm,%\n2.5,50\n1300,1\n",
        '"level","p","note"\n"2,5","0,5","a, ""b""\nc"\n1300,"0,01",\n',
        'level, p\n2.5, 0.5\n"1,300", 0.01\n',
        '# from "a model\n\nlevel,p\n2.5,0.5\n# 7,0.2\n\n1300,0.01\n',
        "# level p\n  2.5   5e-1\n1300   1e-2\n",
        "2024 survey\nlevel,p\n2.5,0.5\n1300,0.01\n",
    ],
)
def test_what_people_and_spreadsheets_write(content, wanted):
    assert columns(content, wanted) == ([2.5, 1300], [0.5, 0.01])


@pytest.mark.parametrize("title", ["Survey 2024", "Survey 2024, north bank\n\nGauge B12"])
@pytest.mark.parametrize("table", ["level;p\n2,5;0,5\n", "level\tp\n2,5\t0,5", "level, p\n2.5, 0.5"])
def test_the_digits_of_a_title_do_not_choose_the_separator(title, table):
    assert columns(f"{title}\n{table}") == ([2.5], [0.5])


def test_nor_does_a_note_under_the_numbers():
    assert split("a,b\n1,2\n3,4\nSource; the lab\nReport; 12")[0] == ","


def test_a_file_without_names_loses_no_row():
    assert columns("2.5,0.5\n1300,0.01\n", (1, 2)) == ([2.5, 1300], [0.5, 0.01])
    with pytest.raises(Refusal, match="line 1, column 1"):
        columns("2.O,0.5\n1300,0.01\n", (1, 2))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("level,p\n2,5,0,5\n", "line 2.* 4 cells.* semicolons"),
        ("level;p\n100;0\n1.000;1\n", "line 3, column 1.* thousands"),
        ("level\tp\n100\t0\n1.000\t1\n", "line 3, column 1.* thousands"),
        ('level,p\n"1,000",1\n', "line 2, column 1.* thousands"),
        ("level;p\n2,5;0,5\n3.5;0,1\n", "line 3, column 1.* another decimal sign"),
        ("level,p\n2.O,0.S\n3,0.1\n", "line 2, column 1.*'2.O' is not a number"),
        ("level,p\n2,0.5\n#N/A,0.1\n", "line 3, column 1.* not a number"),
        ("level,p\n2,0.5\n#####,0.1\n", "line 3, column 1.* not a number"),
        ("level,p\n2,0.5\n3,\n", "line 3, column 2.* empty"),
        ('level,p,note\n2,0.5,"a\n3,0.1,b\n4,0.01,c"\n', "line 2.* quote"),
        ('level,p\n"2,0.5\n', "line 2.* quote"),
        ("level,p [10^-3]\n2,0.5\n", "line 1, column 2.* factor"),
        ("level,p,p\n2,0.5,0.1\n", "line 1, column 3.* two columns"),
        ("height,p\n2,0.5\n", "no column 'level'. Its line 1 has: height and p"),
        ("level,p\n", "no rows"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_is_wrong_or_in_doubt_is_refused(content, message):
    with pytest.raises(Refusal, match=f"t.csv.*{message}"):
        columns(content)


def problem_in(folder, file):
    folder.mkdir(exist_ok=True)
    variable = f"{{distribution: tabulated, file: '{file}', values: level, exceedance: 2}}"
    (folder / "p.yaml").write_text(f"variables:\n  h: {variable}\nlimit_state: 1300 - h\n")
    return folder / "p.yaml"


def test_a_file_is_found_from_the_problem_and_is_part_of_its_source(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "t.csv").write_bytes(PLAIN.encode())
    loaded = relcli.load(problem_in(tmp_path, r"data\t.csv"))
    assert relcli.run(loaded).pf == pytest.approx(0.01)
    assert list(source_of(loaded).table_digests.values()) == [hashlib.sha256(PLAIN.encode()).hexdigest()]


def test_a_row_out_of_order_is_named_with_its_line(tmp_path):
    (tmp_path / "t.csv").write_text("# hazard\nlevel,p\n1,0.5\n2,0.1\n3,0.2\n4,0.01\n")
    with pytest.raises(ValueError, match=r"p.yaml:2: h: t.csv \(line 5\): row 3 .* not monotone"):
        relcli.load(problem_in(tmp_path, "t.csv"))


@pytest.mark.parametrize(
    "content", ["secret,p\n1,0.5\n", "level,p\n1,0.5\nsecret,0.1\n", "level,p\n1,0.5\n7654,0.6\n", "level;p\n7.654;1\n"]
)
def test_no_message_quotes_a_file_outside_the_folder(tmp_path, content):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(ValueError, match="not quoted") as refused:
        relcli.load(problem_in(tmp_path / "inner", "../t.csv"))
    assert not any(word in refused.value.faults[0].message for word in ("secret", "654"))


@pytest.mark.parametrize("separator", "\t;,| ")
@pytest.mark.parametrize("pad", ["", " ", "\t", "\u1680"])
@pytest.mark.parametrize("row", ["{pad}3{sep}4", "3{pad}{sep}4", "3{sep}{pad}4", "3{sep}4{pad}", "{pad}{sep}", "{pad}"])
def test_plain_rows_are_read_as_those_above_a_comment(separator, pad, row):
    text = "\n".join([*["1{sep}2"] * 4, row, "5{sep}6", row]).format(sep=separator, pad=pad)
    assert split(text)[1] == split(text + "\n# end")[1][:-1]


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("cell", ["", "-", "1.", ".5", "-.5", "1.234", "007", "1-2", "1.2.3", "1_0", "nan", "9" * 400])
def test_a_column_is_read_as_each_of_its_cells(cell, decimal):
    assert numbers_in(["12", cell], decimal) == [12, number_in(cell, decimal)]
