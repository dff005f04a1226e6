import hashlib
import json
import os
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import pytest

import relcli
from relcli.formula.parser import parse
from relcli.render.web import equation
from tests.external.models import command_model
from tests.support import PROBLEMS, normal

pytest.importorskip("matplotlib", reason="a report needs Matplotlib, from the extra named plot")

HOSTILE = "</title></pre><script>document.title='run'</script> $x^$ & <img src=//a/b>"


def report(cli, *arguments, status=0, stdin=""):
    assert cli("report", *arguments, "-o", "r.html", stdin=stdin).status == status
    return Path("r.html").read_text(encoding="utf-8")


def assert_in_order(page, *phrases):
    text = unescape(page[page.index("<body>") :])
    assert re.search(".*?".join(map(re.escape, phrases)), text, re.DOTALL), [p for p in phrases if p not in text]


def test_what_it_holds_and_in_what_order(cli):
    path = PROBLEMS / "design/breakwater.yaml"
    page = report(cli, path, "--seed", 7, "--set", "a1=70")
    assert_in_order(
        page,
        *(
            "β = 1.352",
            "no warnings",
            "FOSM",
            "FORM",
            "Monte Carlo",
            "1.371",
            "<math",
            "gumbel",
            "FORM iterations",
            "5.002",
        ),
        *("Partial factors", "Sensitivities", "Figures", relcli.__version__, "--seed 7 --set a1=70 -o r.html"),
        *(hashlib.sha256(path.read_bytes()).hexdigest(), "uplift: a1 * X3 * X4"),
    )
    assert page.count("<img") >= 4
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)', page))


def test_a_system(cli):
    assert_in_order(
        report(cli, PROBLEMS / "portal-frame.yaml"), "series", "Correlations", "Ditlevsen", "Iterations of beam"
    )


@pytest.mark.parametrize(
    "g, warning", [("where(A > 3, -1, 1 + 0*B)", "FORM, no answer"), ("2.5 - A + 9*B^2", "form-inaccurate")]
)
def test_where_form_fails_the_verdict_is_the_sampled_one(cli, g, warning):
    page = report(cli, "-", stdin=json.dumps({"variables": {"A": normal(), "B": normal()}, "limit_state": g}))
    assert_in_order(page, "Auto:", warning, "Results")
    assert page.count("<img") >= 4


def test_a_required_beta_is_judged_with_the_sampled_result(cli):
    assert "NOT MET" in report(cli, PROBLEMS / "safe-stopping.yaml", "--require-beta", 2.85, status=4)


def test_an_external_model_runs_only_the_method_asked_for(cli):
    page = report(cli, command_model(), "--allow-exec", "--method", "fosm")
    assert len(Path("calls.txt").read_text().splitlines()) == 5
    assert hashlib.sha256(Path("in.template").read_bytes()).hexdigest() in page
    assert page.count("<img") >= 4


def test_it_will_not_overwrite_a_problem(cli):
    shutil.copy(PROBLEMS / "breakwater.yaml", "p.yaml")
    assert cli("report", "p.yaml", "-o", "p.yaml").status == 2


@pytest.mark.parametrize(
    "formula, shown",
    [
        ("a - (b - c)", "a−(b−c)"),
        ("(a - b) - c", "a−b−c"),
        ("a * (b + c)", "a·(b+c)"),
        ("a * -b", "a·(−b)"),
        ("(-a)^2", "(−a)2"),
        ("-a^2", "−a2"),
        ("(a^b)^c", "(ab)c"),
        ("(a + b) / c", "a+bc"),
        ("2.5e-3 * theta", "2.5×10−3·θ"),
        ("a < b <= 1", "a<b≤1"),
        ("log(abs(a))", "ln(|a|)"),
        ("max(a, a)", "max(a,a)"),
        ("a * (b < 1 or c < 1)", "a·(b<1orc<1)"),
    ],
)
def test_mathematics_keeps_the_brackets_that_matter(formula, shown):
    assert unescape(re.sub("<[^>]*>", "", equation("g", parse(formula)))) == f"g={shown}"


MEASURE = """<script>addEventListener("load", () => { document.body.textContent = JSON.stringify({
  title: document.title,
  images: [...document.images].map(image => image.naturalWidth),
  fetched: performance.getEntriesByType("resource").map(entry => entry.name),
  overflow: document.body.scrollWidth - document.body.clientWidth,
  fraction: [...document.querySelector("mfrac").children].map(part => part.getBoundingClientRect().top),
})})</script>"""


@pytest.mark.skipif(not shutil.which("chromium") and not os.environ.get("CI"), reason="Chromium is not installed")
def test_in_a_browser(cli, tmp_path):
    def chromium(*arguments):
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
        flags += " --disable-component-update --disable-sync" + " --no-sandbox" * (os.geteuid() == 0)
        command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout

    variables = {f"x{i}": {**normal(1, 0.1), "unit": HOSTILE[:20], "description": HOSTILE} for i in range(12)}
    text = json.dumps(
        {
            "name": HOSTILE,
            "variables": variables,
            "limit_state": "14 / x0 - " + " - ".join(f"1.0001 * {x}^2" for x in variables),
        }
    )
    page = report(cli, "-", stdin=text)
    # The policy is lifted so that the probe can run, which would let a script or a request of the user's through too.
    Path("probe.html").write_text(re.sub("<meta http-equiv[^>]*>", MEASURE, page, count=1), encoding="utf-8")
    found = json.loads(
        unescape(
            re.search("<body>(.*)</body>", chromium("--dump-dom", (tmp_path / "probe.html").as_uri()), re.DOTALL)[1]
        )
    )
    assert (found["title"], found["fetched"], found["overflow"]) == (HOSTILE, [], 0)
    assert len(found["images"]) >= 4
    assert all(found["images"])
    assert found["fraction"][0] < found["fraction"][1]
    chromium("--print-to-pdf=r.pdf", (tmp_path / "r.html").as_uri())
    assert set(re.findall(rb"/MediaBox \[0 0 (59[45])[.\d]* (84[12])", Path("r.pdf").read_bytes()))
