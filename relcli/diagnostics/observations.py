"""Allows for values of the variables at which an observed quantity is undefined.

The sampler gives them no weight, as though the observation had ruled them out, though nothing says that it does. Their
weight can be as much as that of the values which fit best.
"""

import math

import numpy as np

from relcli.diagnostics.formulas import formulas_of, roughly
from relcli.diagnostics.undefined import NEGLIGIBLE
from relcli.errors import InputError
from relcli.events.event import Event
from relcli.events.kinds import event_of
from relcli.events.life import LifeEvent, if_undefined
from relcli.events.region import Finding
from relcli.formula.graph import Graph
from relcli.methods.study import Study
from relcli.model.life import Condition
from relcli.notices import Code, Notice
from relcli.results.sampled import reaching_up_by, sampled_interval

_MOST_WEIGHED = 4  # groups of observations
_ROUGH = 2.0  # the factor by which the probability of the evidence may be out


def undefined_observations(event: Event, finding: Finding, study: Study) -> Finding:
    free, interval = formulas_of(event), sampled_interval(finding.result)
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
        f"They could add about {min(added, 1):.1g} to it, which the interval's upper end allows for. Give the formula "
        "a value there, by extending its table or with where(…)."
    )
    return Finding(reaching_up_by(_ROUGH * added, finding.result), finding.region).warned(
        Notice(Code.UNDEFINED_SAMPLES, message)
    )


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
