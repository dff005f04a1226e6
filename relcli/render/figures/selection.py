"""Chooses the figures that suit a result."""

from collections.abc import Sequence
from dataclasses import replace

from relcli.analysis.verdict import as_judged
from relcli.formula.elements import by_vector
from relcli.methods.importance import ImportanceResult
from relcli.methods.mc import McResult
from relcli.methods.subset import SubsetResult
from relcli.methods.surrogate import SurrogateResult
from relcli.model.model import Model
from relcli.render.decisions import chart_of
from relcli.render.document import Chart, Curve
from relcli.render.figures import decisions, design_point, sampling, variables
from relcli.render.figures.canvas import Panel, label
from relcli.render.figures.decisions import curve_panels
from relcli.render.figures.sampling import life_panels
from relcli.render.life_words import step_shown
from relcli.reporting.shapes import margin_shapes, samples_of_fields, scatters_of, section_of
from relcli.results.first_order import FormResult, FosmResult, SystemResult, importance_of
from relcli.results.result import Result, Solved
from relcli.results.sampled import SampledResult, answering
from relcli.results.several import Calibration

_MOST_PAIRS = 6


def result_panels(model: Model, result: Result, per_step: bool = False) -> list[Panel]:
    solved = result.solved
    is_in_the_timeline = solved and solved.name == "time.end" and result.timeline
    panels = _solution_panels(model, solved, per_step) if solved and not is_in_the_timeline else []
    panels += decisions.optimum_panels(result.optimum) if result.optimum else []
    panels += life_panels(model, result) if model.life else []
    panels += method_panels(model, result) + field_panels(model, result) + margin_panels(model)
    return panels or variable_panels(model, result, 4)


def sweep_panels(model: Model, results: Sequence[Result], target: float | None, per_step: bool = False) -> list[Panel]:
    chart = chart_of(results, per_step)
    return curve_panels(chart, model.unit_of(chart.x_label), target)


def cases_panels(results: Sequence[Result], target: float | None, per_step: bool) -> list[Panel]:
    names = [result.case or "" for result in results]
    if solved := next((result.solved for result in results if result.solved), None):
        values = [each.solved and each.solved.value for each in results]
        return [decisions.cases_panel(names, {"": values}, None, solved.name)]
    betas = [as_judged(result, per_step).beta for result in results]
    return [decisions.cases_panel(names, {"": betas}, target, "worst step β" if per_step else "β")]


def calibration_panels(result: Calibration) -> list[Panel]:
    assert result.optimum is not None
    betas = {"before": [row.beta_before for row in result.cases], "after": [row.beta for row in result.cases]}
    return [decisions.cases_panel([row.case for row in result.cases], betas, result.optimum.target_beta)]


def method_panels(model: Model, result: Result) -> list[Panel]:
    found, panels = answering(result), []
    if model.life:
        panels = _step_panels(model, result)
    elif result.scenarios and isinstance(result, SampledResult):
        pass  # its samples are those of one scenario, and would pass for the whole
    elif isinstance(found, FormResult):
        panels = _form_panels(model, found)
    elif isinstance(found, FosmResult) and found.importance:
        panels = [design_point.importance_panel(found.importance, None)]
    elif isinstance(found, SystemResult):
        panels = _system_panels(model, found)
    elif isinstance(found, McResult):
        panels = [sampling.histogram_panel(found.histogram)] if found.histogram else []
        panels.append(sampling.convergence_panel([(row.samples, row.pf, row.ci) for row in found.convergence]))
    elif isinstance(found, ImportanceResult):
        panels = [_section_panel(model, found)] if found.centres else []
        if rows := [(row.samples, row.pf, row.ci) for row in found.stages if row.stage == "estimate" and row.pf]:
            panels.append(sampling.convergence_panel(rows))
    elif isinstance(found, SubsetResult) and found.levels:
        panels = [sampling.levels_panel(found.levels)]
    elif isinstance(found, SurrogateResult) and found.rounds:
        panels = [sampling.band_panel(found.rounds)]
        panels += [sampling.prediction_panel(name, *pairs) for name, pairs in (found.predictions or {}).items()]
    if isinstance(result, SampledResult) and (importance := result.importance or importance_of(found)):
        panels.append(design_point.importance_panel(importance, getattr(found, "alpha", None)))
    if any(row.elasticity is not None for row in result.elasticities or ()):
        panels.append(design_point.elasticity_panel(result.elasticities or ()))
    return panels


def _step_panels(model: Model, result: Result) -> list[Panel]:
    """FORM's own figures are of one step and before the evidence, and say so."""
    assert model.life is not None
    if not isinstance(result, FormResult | SystemResult):
        return []
    step = model.at(float(model.life.times[-1]) if result.shown_at is None else result.shown_at)
    if isinstance(result, FormResult):
        own = result.design_points[0].beta if result.design_points else None
        panels = _form_panels(step, replace(result, beta=own))
    else:
        panels = _system_panels(step, replace(result, beta=None))
    return [
        panel._replace(title=f"{panel.title}\n{label(step_shown(model.life, result), most=48)}") for panel in panels
    ]


def _section_panel(model: Model, result: Result) -> Panel:
    return design_point.section_panel(model, section_of(model, result))


def _form_panels(model: Model, result: FormResult) -> list[Panel]:
    panels = [_section_panel(model, result)]
    if result.importance:
        panels.append(design_point.importance_panel(result.importance, result.alpha))
    if len(result.iterations) > 1 and (model.external or not result.converged):
        panels.append(design_point.iterations_panel([step.beta for step in result.iterations]))
    return panels


def _system_panels(model: Model, result: SystemResult) -> list[Panel]:
    searched = any(isinstance(part, FormResult) for part in result.components.values())
    panels = [_section_panel(model, result)] if searched else []
    if betas := {name: part.beta for name, part in result.components.items() if part.beta is not None}:
        panels.append(design_point.components_panel(betas, result.beta))
    return panels


def margin_panels(model: Model) -> list[Panel]:
    if model.margin is None or model.external is not None or model.life:  # they would be of one step
        return []
    return variables.margin_panels(margin_shapes(model, model.margin))


def _design_point(result: Result) -> dict[str, float]:
    """A system shows that of its likeliest component."""
    parts = result.components.values() if isinstance(result, SystemResult) else [result]
    likeliest = max(parts, key=lambda part: part.pf or 0)
    return dict(likeliest.design_point or {}) if isinstance(likeliest, FormResult) else {}


def field_panels(model: Model, result: Result) -> list[Panel]:
    point = _design_point(answering(result))
    return [panel for field in samples_of_fields(model) for panel in variables.field_panels(field, point)]


def dependence_panels(model: Model, result: Result) -> list[Panel]:
    point = _design_point(result)
    scatters = scatters_of(model.joint, dict(importance_of(result) or {}), _MOST_PAIRS)
    return [variables.scatter_panel(scatter, point) for scatter in scatters]


def variable_panels(model: Model, result: Result, most: int) -> list[Panel]:
    """The variables that matter most, with their design values if the result has those."""
    importance = dict(importance_of(result) or {})
    point = dict(result.design_point or {}) if isinstance(result, FormResult) else {}
    rows = sorted(by_vector(model.names).values(), key=lambda row: -sum(importance.get(name, 0) for name in row))
    named = dict(zip(model.names, model.variables, strict=True))
    ranked = [named[max(row, key=lambda name: importance.get(name, 0))] for row in rows]
    chosen = [(variable, kind) for kind in ("density", "cdf") for variable in ranked][:most]
    return [variables.variable_panel(variable, point.get(variable.name), kind) for variable, kind in chosen]


def _solution_panels(model: Model, solved: Solved, per_step: bool) -> list[Panel]:
    points = [(trial.value, trial.beta, False) for trial in solved.trials if trial.beta is not None]
    if solved.value is None:
        points = points[:8]  # a search that finds nothing goes out to absurd values
    chart = Chart(solved.name, "worst step β" if per_step else "β", [Curve("trials", sorted(points))])
    return curve_panels(chart, model.unit_of(solved.name), solved.target_beta, solved.value)
