import csv
import io
import re
import shutil
import subprocess

import pytest

from relcli.render import latex, markdown, spreadsheet, terminal
from relcli.render.characters import width_of
from relcli.render.document import Heading, Table, Text, Verdict
from relcli.render.numbers import figure, fixed, probability


@pytest.mark.parametrize(
    "number, text",
    [
        (figure(22), "22.00"), (figure(49610.25), "49610"), (figure(0.09418), "0.09418"), (figure(9.99996), "10.00"),
        (figure(2.8e7), "2.800e7"), (figure(-1.5e-19), "-1.500e-19"), (fixed(-1e-9), "0.000"), (figure(None), "-"),
        (probability(0.99993), "0.9999300"), (probability(0.9974), "0.99740"), (probability(0.5), "0.5000"),
    ],
)  # fmt: skip
def test_numbers(number, text):
    assert number.text == text


@pytest.mark.parametrize("width", [30, 50, 80])
def test_a_wide_table_is_split_and_no_digit_is_cut(width):
    numbers = [figure(1.2345678e-19 * (column + 1), 8) for column in range(25)]
    table = Table("Wide", ["name", *map(str, range(25)), "note"], [["荷重" * 30, *numbers, "word " * 40]])
    text = terminal.write([table], terminal.Terminal(width=max(width, 40)))
    assert max(map(width_of, text.splitlines())) <= max(width, 40)
    assert all(number.text in text for number in numbers)


HOSTILE = "\x1b[2J\u202e[bold]*a*|<b>\\input{x} $y$ 5% #_^~"
DOCUMENT = [
    Heading(HOSTILE),
    Text([HOSTILE, "- item"]),
    Table(HOSTILE, ["a", "b"], [[HOSTILE, figure(-1.5)]]),
    Verdict([HOSTILE]),
]


def test_the_terminal_gets_no_control_characters():
    text = terminal.write(DOCUMENT, terminal.Terminal())
    assert text.replace("\n", "").isprintable()
    assert "[bold]*a*|<b>" in text


def test_markdown_is_escaped():
    text = markdown.write(DOCUMENT)
    assert r"\[bold\]\*a\*\|\<b\>\\input\{x\} \$y\$" in text
    assert r"\- item" in text
    assert all(len(re.findall(r"(?<!\\)\|", line)) == 3 for line in text.splitlines() if line.startswith("|"))


def test_latex_is_escaped_and_ascii():
    text = latex.write([*DOCUMENT, Text(["β σ₁ m³ Zürich 荷"])])
    assert text.isascii()
    assert r"\input" not in text
    assert r"$\beta$ $\sigma$$_{1}$ m$^{3}$ Z\"{u}rich" in text
    assert not re.search(r"(?<!\\)[%#]", text)


ALPHABETS = "Dźwigar żelbetowy ąĘ, Șantier ț, 5 €, Þór đ œ ā «£»"
CYRILLIC = "Щит-1 съёмный, їжак љ"


def test_latex_has_european_letters_and_says_what_cyrillic_needs():
    assert "U+" not in latex.write([Text([ALPHABETS, CYRILLIC, CYRILLIC.upper()])])
    assert "fontenc}" not in latex.write([Text([ALPHABETS])])
    assert r"\usepackage[T2A,T1]{fontenc}" in latex.write([Text([CYRILLIC])]).splitlines()[0]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("preamble", ["", r"\usepackage[T2A,T1]{fontenc}"])
def test_latex_compiles(preamble, tmp_path):
    if preamble and subprocess.run(["kpsewhich", "t2aenc.def"], capture_output=True).returncode:
        pytest.skip("needs LaTeX's Cyrillic fonts")
    letters = "".join(map(chr, [*range(0xA1, 0x180), *range(0x400, 0x460), 0x490, 0x491]))
    body = latex.write([*DOCUMENT, Heading(CYRILLIC), Text([ALPHABETS, " ".join(letters)])])
    (tmp_path / "a.tex").write_text(rf"\documentclass{{article}}{preamble}\begin{{document}}{body}\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout[-600:]
    assert b"Missing character" not in (tmp_path / "a.log").read_bytes()


@pytest.mark.parametrize("formula", ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1", "a;=1"])
def test_csv_text_is_never_a_formula_and_numbers_are_whole(formula):
    rows = list(csv.reader(io.StringIO(spreadsheet.write([Table("", ["a", "b"], [[formula, figure(-1 / 3)]])]))))
    assert rows[1][0].split(";")[-1].startswith("'")
    assert float(rows[1][1]) == -1 / 3


def test_an_ascii_terminal_gets_symbols_spelt_out():
    assert terminal.write([Text(["β Σ(…)² Zürich"])], terminal.Terminal(encoding="ascii")) == "beta sum(...)^2 Zurich\n"
