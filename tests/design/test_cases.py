import csv
import io
import os
from pathlib import Path

import pytest

import relcli
from relcli.design import processes
from relcli.problem.tabular.cases import read_cases
from tests.support import normal, problem

# β = (R.mean - load) / 2
PROBLEM = """\
constants: {load: {value: 4, unit: kN}}
variables: {R: {distribution: normal, mean: 10, std: 2, unit: kN}}
limit_state: R - load
"""


@pytest.fixture
def over(cli):
    Path("p.yaml").write_text(PROBLEM, encoding="utf-8")

    def run(table, *more, command="run"):
        Path("t.csv").write_text(table, encoding="utf-8")
        return cli(command, "p.yaml", "--cases", "t.csv", *more)

    return run


def column(outcome, name):
    return [row[name] for row in csv.DictReader(io.StringIO(outcome.out))]


def betas(outcome):
    return [round(float(cell), 6) if cell else None for cell in column(outcome, "beta")]


def test_each_row_is_judged(over):
    outcome = over("name,R.mean,load\nA,12,4\nB,12,8\n", "--require-beta", 3, "--json")
    assert [(each["case"], each["requirement"]["verdict"]) for each in outcome.records] == [
        ("A", "met"),
        ("B", "not met"),
    ]
    assert [each["beta"] for each in outcome.records] == pytest.approx([4, 2])
    assert outcome.status == 4


def test_a_bad_row_is_named_and_keeps_its_place(over):
    outcome = over("name,R.std\nA,1\nB,two\nC,-1\nD,\nE,1,5\nF,1.5\n", "--require-beta", 3, "--format", "csv")
    assert betas(outcome) == [6, None, None, None, None, 4]
    assert column(outcome, "requirement.verdict") == ["met", "", "", "", "", "met"]
    assert all(f"line {line}" in outcome.err for line in (3, 4, 5, 6))
    assert outcome.status == 2


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("name,load\n\nA,2\n,\n# B,3\nC,6\n", [None, 4, None, None, 2]),
        ("name,load\n#A,3\nB,2\n", [None, 4]),
        ("name,load\n,kN\nA,2\n", [None, 4]),
        ('load,name\n2,"two\n\nlines"\n6,B\n', [4, 2]),
        ("name,load\nA,to come\nB,to come\nC,\nD,2\n", [None, None, None, 4]),
        ("Piers of 2020\n\nname;load (kN)\nA;2,5\nB;6\n", [3.75, 2]),
        ("#id,load\n1,2\n2,6\n", [4, 2]),
        ("load\n#2\n6\n", [None, 2]),
    ],
)
def test_the_output_lines_up_with_the_table_from_its_names_down(over, table, expected):
    assert betas(over(table, "--format", "csv")) == expected


def test_a_case_named_by_a_number_sign_is_no_comment(over):
    outcome = over("name,load\n#1,8\nB,2\n", "--require-beta", 3, "--json")
    assert ([each["case"] for each in outcome.records], outcome.status) == (["#1", "B"], 4)


@pytest.mark.parametrize(
    ("table", "more", "words"),
    [
        ("R.mean,laod\n1,2\n", (), "Did you mean load?"),
        ("load (N)\n2\n", (), "in N here"),
        ("load (kN),R.mean\nN,kN\n2,9\n", (), "in N here"),
        ("load\n2\n", ("--set", "load=3"), "both set and a column"),
        ("load,load\n2,3\n", (), "two columns"),
        ("load\n2,5\n3,5\n", (), "decimal comma"),
        ("# load,R.mean\n2,5\n", (), "needs a first row"),
    ],
)
def test_a_column_in_doubt_is_refused(over, table, more, words):
    outcome = over(table, *more)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in " ".join(outcome.err.split())


def test_what_is_set_holds_in_every_row_and_no_row_leaks_into_the_next(over):
    assert betas(over("R.cov (%)\n10\n25\n", "--set", "R.mean=8", "--format", "csv")) == [5, 2]
    stated = problem("R - load", {"R": normal(10, 2)}, constants={"load": 4})
    results = relcli.run(stated, cases=[{"load": 8}, {"R.mean": 12}])
    assert [each.beta for each in results] == pytest.approx([1, 4])


def test_a_workbook_keeps_its_empty_rows(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["name", "load"], [], ["#1", 2], [], ["B", 6.125]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    found = read_cases(problem("load - x", "x", constants={"load": 4}), tmp_path / "t.xlsx", None, str)
    assert [(each.name, each.values["load"], each.gap) for each in found] == [("#1", 2, 1), ("B", 6.125, 1)]


def test_solve_gives_a_value_for_each_row_and_none_where_there_is_none(over):
    asked = ("--for", "R.mean", "--beta", 3, "--between", 0, 20, "--format", "csv")
    outcome = over("load,R.mean\n2,9\n30,9\n6,9\n", *asked, command="solve")
    assert [cell and round(float(cell), 5) for cell in column(outcome, "R.mean")] == [8, "", 12]
    assert outcome.status == 3


def test_workers_do_not_change_the_output(over, monkeypatch):
    table, shared = "load\n" + "".join(f"{load}\n" for load in (1, 2, 3, "x", 5, 6)), []
    alone, in_processes = over(table, "--json", "--workers", 1), processes.in_processes
    monkeypatch.setattr("relcli.design.sweep._WORTH_SHARING", 0)
    monkeypatch.setattr(processes, "in_processes", lambda *given: shared.append(given) or in_processes(*given))
    assert over(table, "--json", "--workers", 2) == alone
    assert shared


def test_the_work_is_done_in_another_process():
    (found,) = processes.in_processes(eval, ["__import__('os').getpid()"], 1)
    assert found != os.getpid()
