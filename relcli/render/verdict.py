"""The answer in a line, and the answers of a batch in a table."""

from collections.abc import Sequence
from typing import NamedTuple

from relcli.methods import METHODS
from relcli.notices import Code
from relcli.render.document import Cell, Number, Table, Verdict
from relcli.render.life_words import Period, judged_over, scope_phrases, solution_lines, worst_step, worst_step_phrases
from relcli.render.model_tables import without_empty_columns
from relcli.render.numbers import ABSENT, figure, fixed, given, interval, precision, probability
from relcli.results.result import Result
from relcli.results.sampled import SampledResult


class Rejected(NamedTuple):
    """A file of a batch that could not be analysed."""

    problem: str
    error: str

    def to_dict(self) -> dict[str, str]:
        return self._asdict()


def pf_or_bound(pf: float | None, ci: tuple[float, float] | None) -> Number:
    if pf is None:
        return Number(None, ABSENT if ci is None else f"< {probability(ci[1], 3).text}")
    return Number(pf, "< 1e-300") if pf < 1e-300 else probability(pf)


def interval_of(result: Result) -> tuple[float, float] | None:
    return result.ci if isinstance(result, SampledResult) and result.converged else None


def is_rough(result: Result) -> bool:
    return bool({Code.UNSETTLED, Code.REGIONS_MISSED, Code.METHODS_DISAGREE} & dict(result.warnings).keys())


def interval_label(result: Result) -> str:
    return "rough range of pf, not to be relied on" if is_rough(result) else "95 % interval of pf"


def _reliability(result: Result) -> Number:
    if result.pf is not None and result.pf < 1e-9:
        return Number(result.reliability, f"1 - {figure(result.pf, 2).text}" if result.pf >= 1e-300 else "> 1 - 1e-300")
    return probability(result.reliability)


def _equals(label: str, number: Number) -> str:
    return f"{label} {number.text}" if number.text[0] in "<>" else f"{label} = {number.text}"


def is_doubtful(result: Result) -> bool:
    return any(warning.code.weight.casts_doubt for warning in result.warnings)


def verdicts(result: Result, scope: Period) -> list[Verdict]:
    """The answer, and then that to any design question."""
    lines = [_answer(result)]
    tone = lines[0].tone
    if scope.life and result.converged:
        worst = worst_step(result)
        said = [scope_phrases(scope.life, result), worst and worst_step_phrases(scope.life, worst)]
        lines += [Verdict(phrases, tone) for phrases in said if phrases]
    if result.solved is not None and result.solved.value is not None:
        name, value, ci = result.solved[:3]
        spread = [] if ci is None else [f"95 % interval: {figure(ci[0], 5).text} to {figure(ci[1], 5).text}"]
        shown = given(result.solved.value) if scope.life and name == "time.end" else figure(value, 5 if ci else 6)
        lines.append(Verdict(["Solved:", f"{name} = {shown.text}", *spread], tone))
        lines += [Verdict(phrases, tone) for phrases in solution_lines(scope, result.solved, result)]
    if (required := result.requirement) is not None:
        phrases = [
            f"Required β ≥ {required.beta:g}{judged_over(scope)}:",
            f"{required.verdict.upper()} ({required.why})",
        ]
        lines.append(Verdict(phrases, "good" if required.verdict == "met" else "bad"))
    return lines


def _answer(result: Result) -> Verdict:
    title, ci = METHODS[result.method].title + ":", interval_of(result)
    if not result.converged:
        reason = str(result.reason).partition(" It printed:")[0].partition("\n")[0]
        return Verdict([f"{title} no answer.", reason], "bad")
    phrases = [title]
    phrases += [] if result.beta is None else [_equals("β", fixed(result.beta))]
    phrases.append(_equals("pf", pf_or_bound(result.pf, ci)))
    if result.pf is None:
        phrases.append("(no failure seen; 95 % confidence)")
    else:
        phrases.append(_equals("reliability", _reliability(result)))
        phrases += [] if ci is None else [f"{interval_label(result)}: {interval(ci).text}"]
    doubts = [warning.code for warning in result.warnings if warning.code.weight.casts_doubt]
    phrases += [f"warning: {', '.join(dict.fromkeys(doubts))}"] if doubts else []
    return Verdict(phrases, "doubtful" if doubts else "good")


def _notes(outcome: Result | Rejected) -> str:
    if isinstance(outcome, Rejected):
        return "error"
    codes = list(dict.fromkeys(warning.code for warning in outcome.warnings))
    return ", ".join(codes if outcome.converged else ["no answer", *codes])


def summary_cells(outcome: Result | Rejected) -> dict[str, Cell]:
    if isinstance(outcome, Rejected):
        return {
            "β": figure(None),
            "pf": figure(None),
            "reliability": "",
            "cov": "",
            "verdict": "",
            "notes": _notes(outcome),
        }
    ci, cov = interval_of(outcome), outcome.cov if isinstance(outcome, SampledResult) else None
    return {
        "β": fixed(outcome.beta),
        "pf": pf_or_bound(outcome.pf, ci),
        "reliability": _reliability(outcome),
        "cov": "" if ci is None else precision(cov),
        "verdict": outcome.requirement.verdict if outcome.requirement else "",
        "notes": _notes(outcome),
    }


def life_cells(outcome: Result | Rejected) -> dict[str, Cell]:
    prior, worst = (outcome.prior, worst_step(outcome)) if isinstance(outcome, Result) else (None, None)
    return {"β before": fixed(prior.beta) if prior else "", "worst step β": fixed(worst.beta_step) if worst else ""}


def with_life_cells(rows: list[dict[str, Cell]], outcomes: Sequence[Result | Rejected]) -> list[dict[str, Cell]]:
    """They take the place of the reliability, if any outcome has them."""
    further = [life_cells(outcome) for outcome in outcomes]
    if not any(cell for cells in further for cell in cells.values()):
        return rows
    return [_in_place_of("reliability", row, cells) for row, cells in zip(rows, further, strict=True)]


def _in_place_of(column: str, row: dict[str, Cell], others: dict[str, Cell]) -> dict[str, Cell]:
    cells: dict[str, Cell] = {}
    for key, cell in row.items():
        cells |= others if key == column else {key: cell}
    return cells


def against(required: float | None, per_step: bool) -> str:
    """For the end of a title."""
    return "" if required is None else f", against a required β of {required:g}" + " in every step" * per_step


def summary(outcomes: Sequence[Result | Rejected], method: str, required_beta: float | None, per_step: bool) -> Table:
    title = METHODS[method].title + against(required_beta, per_step)
    cells = with_life_cells([summary_cells(outcome) for outcome in outcomes], outcomes)
    rows = [[outcome.problem, *row.values()] for outcome, row in zip(outcomes, cells, strict=True)]
    return without_empty_columns(Table(title, ["problem", *cells[0]], rows))


def records(outcomes: Sequence[Result | Rejected]) -> Table:
    """The summary for CSV. The standard columns are always the same, and are named as in the JSON."""
    header = ["problem", "method", "beta", "pf", "reliability", "ci_low", "ci_high", "converged", "warnings", "error"]
    asked = [{} if isinstance(outcome, Rejected) else _asked_for(outcome) for outcome in outcomes]
    further = list(dict.fromkeys(name for cells in asked for name in cells))
    rows: list[list[Cell]] = []
    for outcome, cells in zip(outcomes, asked, strict=True):
        if isinstance(outcome, Rejected):
            row: list[Cell] = [outcome.problem, *[""] * (len(header) - 2), outcome.error]
        else:
            numbers = [outcome.beta, outcome.pf, outcome.reliability, *(interval_of(outcome) or (None, None))]
            codes = " ".join(warning.code for warning in outcome.warnings)
            converged = str(outcome.converged).lower()
            row = [outcome.problem, outcome.method, *map(figure, numbers), converged, codes, outcome.reason or ""]
        rows.append([*row, *(cells.get(name, "") for name in further)])
    return Table("", header + [f"set.{name}" if name in header else name for name in further], rows)


def _asked_for(result: Result) -> dict[str, Cell]:
    cells: dict[str, Cell] = {} if result.case is None else {"case": result.case}
    cells |= {name: figure(value) for name, value in (result.set or {}).items()}
    if result.optimum is not None:
        cells |= {name: figure(value) for name, value in (result.optimum.values or {}).items()}
        cells["optimum.objective"] = figure(result.optimum.objective)
    if result.solved is not None:
        cells[result.solved.name] = figure(result.solved.value)
    if result.prior is not None:
        cells |= {"prior.beta": figure(result.prior.beta), "prior.pf": figure(result.prior.pf)}
    if worst := worst_step(result):
        cells |= {f"worst_step.{key}": figure(getattr(worst, key)) for key in ("t", "beta_step", "pf_step")}
    if result.requirement is not None:
        cells["requirement.verdict"] = result.requirement.verdict
    if result.set is not None:
        cells |= {f"sensitivity.{row.name}": figure(row.sensitivity) for row in result.elasticities or ()}
    return cells
