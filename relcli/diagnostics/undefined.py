"""Allows for points where g or an observed quantity is undefined. Samples that aim at failure may miss most of them.

Where an observed quantity is undefined, the sampler gives no weight, as though the observation had ruled those values
out. Nothing says that it does, and their weight can be as much as that of the values which fit best.
"""

import math
from dataclasses import replace

import numpy as np

from relcli.diagnostics.formulas import formulas_of, roughly, scattered
from relcli.distributions.base import ParameterError
from relcli.errors import InputError
from relcli.events.event import Event, FailureRegion, Failures, Finding
from relcli.events.kinds import event_of
from relcli.events.life import LifeEvent, if_undefined
from relcli.formula.graph import Graph
from relcli.joint.joint import Joint
from relcli.methods.second_opinion import second_opinion
from relcli.methods.study import Study
from relcli.model.model import Condition
from relcli.notices import Code, Notice, without
from relcli.numerics.arrays import Array, quiet
from relcli.results.first_order import check_of, with_check
from relcli.results.sampled import point_text, reaching_up_by, sampled_interval
from relcli.sampling.streams import Draws, Stream

NEGLIGIBLE = 0.01  # as a share of pf
_MOST_WEIGHED = 4  # groups of observations
_ROUGH = 2.0  # the factor by which the probability of the evidence may be out
_PROBES = 1000
_SCALES = (1.0, 2.0, 4.0)  # of the probes, in standard deviations


def undefined_g(event: Event, finding: Finding, study: Study) -> Finding:
    """A second opinion in which those points fail weighs them. A formula stands in for an external model."""
    (result, region), interval = finding, sampled_interval(finding.result)
    is_counted = Code.UNDEFINED_SAMPLES in dict(result.warnings) and not region.shares
    known, free = region, event
    if event.model.external and result.method != "mc" and (stand_in := formulas_of(event, keeps_sign=True)):
        known, free, is_counted = FailureRegion(), stand_in, False
    if interval is None or is_counted or free.space.effort.expensive:
        return finding
    with_them, seen, _ = second_opinion(free, known, result.pf or interval[1], study, undefined_fails=True)
    if seen.sample is None or not with_them.pf:
        return finding
    failures, check = seen.sample(), check_of(result)
    is_undefined = np.isnan(free.model.limit_state.tape.evaluate(failures.x.__getitem__, len(failures.weights)))
    share, pf = failures.share(is_undefined), (check.pf if check else result.pf) or 0.0
    if not share * with_them.pf > NEGLIGIBLE * pf:
        return finding
    undefined = Failures(failures.x[:, is_undefined], failures.weights[is_undefined])
    if check and with_them.agrees and not check.agrees:
        result = with_check(result, check._replace(verdict="agrees if undefined fails"))
    result = reaching_up_by(min(share * (1 + 2 / undefined.effective**0.5), 1) * with_them.ci[1], result)
    probability, example = share * with_them.pf, point_text(event.model.joint, undefined.drawn(1)[:, 0])
    message = (
        f"g is undefined with a probability of about {probability:.2g}, for example at {example}. pf is about "
        f"{pf:.2g} if that is safe, and {pf + probability:.2g} if it is failure. The interval's upper end counts it as "
        "failure."
    )
    others = without(Code.UNDEFINED_SAMPLES, result.warnings)
    result = replace(result, warnings=(Notice(Code.UNDEFINED_SAMPLES, message), *others))
    return Finding(result, region._replace(undefined=undefined.drawn(100)))


def undefined_observations(event: Event, finding: Finding, study: Study) -> Finding:
    free, interval = formulas_of(event), sampled_interval(finding.result) if finding.result.converged else (0.0, 0.0)
    if not isinstance(free, LifeEvent) or interval is None:
        return finding
    state, observations = free.limit_state, free.life.observations
    counts = np.array(free.undefined_observations)
    groups: dict[frozenset[int], list[int]] = {}  # of the same variables, the most often undefined first
    for place in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
        groups.setdefault(frozenset(state.rows_in(observations[place].tape)), []).append(place)
    weighed = [_most_added(free, group) for group in list(groups.values())[:_MOST_WEIGHED]]
    added = sum(weighed) * len(groups) / max(len(weighed), 1)
    if not added > NEGLIGIBLE * interval[1]:
        return finding
    worst = observations[list(groups.values())[int(np.argmax(weighed))][0]]
    message = (
        f"The observed {worst.text} is undefined for some values of the variables, and those are left out of pf. "
        f"They could add about {min(added, 1):.1g} to it, which any interval allows for. Give the formula "
        "a value there, by extending its table or with where(…)."
    )
    result = reaching_up_by(_ROUGH * added, finding.result)
    return finding._replace(result=result).warned(Notice(Code.UNDEFINED_SAMPLES, message))


def _most_added(event: LifeEvent, group: list[int]) -> float:
    """To pf, by the values at which the first of these observations is undefined."""
    life, graph, first = event.life, Graph(), event.life.observations[group[0]]
    is_undefined = graph.tape(if_undefined(graph, graph.include([first.tape])[0], -1.0, 1.0))
    others = [each for place, each in enumerate(life.observations) if place not in group]
    model = event.model._replace(life=life.with_observations([*others, Condition("", is_undefined, first.at)]))
    there = event_of(model)
    assert isinstance(there, LifeEvent)
    best = [chart.linearised[0][0] for chart in event.evidence.charts[:1]]
    misfit = sum(residuals[place] ** 2 for residuals in best for place in group if place < len(residuals))
    try:
        odds = math.exp(min(there.log_evidence - event.log_evidence - misfit / 2, 700))
    except InputError:  # the other observations rule those values out
        return 0.0
    return float(odds * (roughly(there).result.pf or 0.0))


def out_of_range(joint: Joint, x: Array | None = None) -> Notice | None:
    """At the first of these points where one is; or else among some plain samples."""
    if x is None:
        with quiet():
            x = joint.x_of(Draws(0, Stream.PROBES).normal(joint.dimension, _PROBES))
    for block in joint.conditionals:
        for column in np.flatnonzero(np.isnan(x[block.row]))[:1]:
            try:
                block.at(x[:, column])
                why = "it has no spread."
            except ParameterError as error:
                why = str(error)
            name, at = joint.names[block.row], (f"{joint.names[row]} = {x[row, column]:.4g}" for row in block.given)
            message = f"{name} is undefined in some samples, such as at {', '.join(at)}: {why}"
            return Notice(Code.PARAMETER_OUT_OF_RANGE, f"{message} Keep its parameters in range, as with max(…).")
    return None


def parameters_out_of_range(event: Event, finding: Finding, study: Study) -> Finding:
    result, region = finding
    if result.converged and Code.UNDEFINED_SAMPLES not in dict(result.warnings):
        return finding
    free = formulas_of(event) or event_of(event.model._replace(life=None))
    notice = out_of_range(event.model.joint, scattered(free, region, _SCALES, _PROBES))
    return finding.also_warned(*filter(None, [notice]))
