"""The warning that failure passes for safety beyond a pole of g, as in 1/(1 - P/Pcr) past buckling.

g is set beside what it would be if no denominator passed through zero. The probability that the two differ in sign is
weighed by importance sampling, around the nearest zero of each denominator in each ordinary part of the event.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from relcli.diagnostics.formulas import formulas_of
from relcli.errors import listing
from relcli.events.event import Event, Finding, Samples
from relcli.formula.derivatives import Expansion
from relcli.formula.graph import CONSTANT, Graph, Node, Tape
from relcli.formula.ranges import ranges_of
from relcli.joint.joint import Joint
from relcli.joint.marginals import Marginals
from relcli.joint.program import Stack
from relcli.methods.study import Study
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, Mask
from relcli.numerics.normal import beta_of
from relcli.numerics.roots import bisect
from relcli.results.first_order import check_of
from relcli.results.result import Result
from relcli.results.sampled import SampledResult
from relcli.sampling.streams import Draws, Stream

_JUST_SHORT = -1e-12  # times a factor that has passed zero, this puts it back on its own side
_SAMPLES = 4000
_FEW_POLES = 16  # each of so few is sought from two opposite starts, as 1 - x² has a zero on both sides
_START, _LONGEST_STEP, _SETTLED, _SLOPE_STEP = 0.3, 3.0, 0.1, 1e-3  # in standard deviations
_STEPS = (3, 15)  # the least and the most
_SEARCH_WORK = 40_000  # operations differentiated
_NEXT_TO_NOTHING = 1e-3  # of a load, as a share of its median
_FOLLOWED = 8  # samples of each pole that are followed back to it
_HALVINGS = 24
_PROBES = (-1e-4, -1e-6, 1e-6, 1e-4)  # around a pole, as shares of the way to a sample
_MATTERS = 0.05  # as a share of pf
_WITHOUT_AN_ANSWER = 1e-4  # stands in for pf
_LEAST_PF = 1e-250
_EXPLAINED = 1.5  # the factor within which the check's pf and the pole's must add up to the approximation's

_ADVICE = (
    "Make g negative there: for 1/(1 - P/Pcr), write min(g, 1 - P/Pcr), or add 1 - P/Pcr to a series system as a mode."
)
_MULTIPLY_OUT = "Multiply out, as R - S for R/S - 1, or give the variable a distribution that keeps its sign."
_OF_A_TANGENT = " A tangent has its pole at 90°, so bound the angle: in degrees, with truncate: [0, 60], say."
_MEND_IT_FIRST = "Mend the pole first, since every sampling method takes what lies past it as safe."


class Denominators:
    """A denominator is followed down to its factors, since each of those is a pole of its own."""

    def __init__(self, tape: Tape) -> None:
        self.graph = graph = Graph()
        self.root = graph.replay(tape)[-1]
        self.divisors: dict[int, int] = {}  # by the node that divides by each
        for index, node in enumerate(list(graph.nodes)):
            if node.operation == "/":
                self.divisors[index] = node.arguments[1]
            elif node.operation == "tan":
                self.divisors[index] = graph.apply("cos", *node.arguments)
            elif node.operation == "^" and (graph.value_of(node.arguments[1]) or 0) < 0:
                self.divisors[index] = node.arguments[0]
        self.factors: dict[int, int] = {}  # for each, a node that divides by it
        seen, waiting = set(), list(self.divisors.items())
        while waiting:
            quotient, part = waiting.pop()
            if part not in seen and graph.nodes[part].operation != CONSTANT:
                seen.add(part)
                if inner := self._factors_of(graph.nodes[part]):
                    waiting += [(quotient, factor) for factor in inner]
                else:
                    self.factors[part] = quotient

    def _factors_of(self, node: Node) -> tuple[int, ...]:
        if node.operation == "/" or (node.operation == "^" and (self.graph.value_of(node.arguments[1]) or 0) > 0):
            return node.arguments[:1]
        return node.arguments if node.operation in ("*", "negate") else ()

    def held(self, sides: Mapping[int, float]) -> Tape:
        """With each of these factors kept to the given sign wherever it is divided by, and nowhere else."""
        graph = Graph()
        plain: list[int] = []
        as_divisor: list[int] = []
        for index, node in enumerate(self.graph.nodes[: self.root + 1]):
            arguments = [plain[argument] for argument in node.arguments]
            if not arguments:
                place = graph.constant(node.value) if node.operation == CONSTANT else graph.input(int(node.value))
            elif node.operation == "tan":
                cosine = _kept(graph, graph.apply("cos", *arguments), sides.get(self.divisors[index]))
                place = graph.apply("/", graph.apply("sin", *arguments), cosine)
            else:
                if index in self.divisors:
                    arguments[node.operation == "/"] = as_divisor[self.divisors[index]]
                place = graph.again(node, *arguments)
            plain.append(place)
            if inner := self._factors_of(node):
                place = graph.apply(node.operation, *(as_divisor[part] for part in inner), *arguments[len(inner) :])
            as_divisor.append(_kept(graph, place, sides.get(index)))
        return graph.tape(plain[-1])


def _kept(graph: Graph, factor: int, side: float | None) -> int:
    if side is None:
        return factor
    return graph.apply("max" if side > 0 else "min", factor, graph.apply("*", factor, graph.constant(_JUST_SHORT)))


class Pole(NamedTuple):
    factor: int  # its node among the denominators
    tape: Tape
    side: float  # the sign that the factor is meant to have
    home: Array  # values of the variables that give it that sign


class Misjudged(NamedTuple):
    probability: float
    variables: list[int]  # of the pole that has most of it
    as_safe: bool


def hidden_poles(event: Event, finding: Finding, study: Study) -> Finding:
    model, result = event.model, finding.result
    free = formulas_of(event, keeps_sign=True)
    found = _hidden(free, _MATTERS * max(_pf_to_compare(result), _LEAST_PF)) if free else None
    if found is None:
        return finding
    probability, variables, as_safe = found
    names = listing((model.names[index] for index in variables), most=6)
    message = (
        f"A denominator in {names} passes through zero, and g, which fails just before that pole, is safe again past "
        f"it. Sampling leaves this out of pf, and its probability is about {probability:.2g}. {_ADVICE}"
    )
    if not as_safe:
        message = (
            f"A denominator in {names} passes through zero, and g is negative past that pole only for that reason. "
            f"Sampling counts this in pf, and its probability is about {probability:.2g}. {_MULTIPLY_OUT}"
        ) + _OF_A_TANGENT * any(node.operation == "tan" for node in model.limit_state.tape.nodes)
        return finding.warned(Notice(Code.POLE, message))
    others = (_redirected(warning, result, probability) for warning in result.warnings)
    return finding._replace(result=replace(result, warnings=(Notice(Code.POLE, message), *others)))


def _pf_to_compare(result: Result) -> float:
    if isinstance(result, SampledResult) and result.converged:
        return result.pf or result.ci[1]
    if result.pf is None:
        return _WITHOUT_AN_ANSWER
    check = check_of(result)
    return min(result.pf, check.pf) if check and check.pf else result.pf


def _hidden(event: Event, least: float) -> Misjudged | None:
    """Unless its probability is below `least`."""
    denominators = Denominators(event.model.limit_state.tape)
    if not denominators.factors:
        return None
    bounds, graph = ranges_of(denominators.graph.nodes, *event.box(least)), denominators.graph
    negative = [factor for factor in denominators.factors if not bounds[factor].min() >= 0]  # or not known
    negative = [factor for factor in negative if graph.tape(factor).inputs != {event.model.clock}]
    crossing = [factor for factor in negative if not bounds[factor].max() <= 0]
    if not negative:
        return None
    groups = _poles_ahead(event.medians, denominators, crossing), _poles_behind(event.medians, denominators, negative)
    reach = beta_of(least / (2 * len(event.model.names)))  # zeros beyond it are not sought
    losses = (
        _misjudged(samples, denominators, poles)
        for poles in filter(None, groups)
        for samples in event.near(partial(_nearest_zeros, poles=poles, reach=reach), _SAMPLES, least)
    )
    return max((loss for loss in losses if loss.probability >= least), default=None)


def _redirected(warning: Notice, result: Result, lost: float) -> Notice:
    """A check that disagrees sends the user to sampling, which the pole misleads."""
    if warning.code not in (Code.FORM_INACCURATE, Code.CHECK_UNDECIDED):
        return warning
    check, claimed = check_of(result), result.pf or 0.0
    if check and check.pf and check.pf < claimed and claimed / _EXPLAINED < check.pf + lost < claimed * _EXPLAINED:
        cause = f"Sampling gives pf = {check.pf:.3g}, not {claimed:.3g}, and the pole explains the difference."
        return warning._replace(message=f"{cause} {_MEND_IT_FIRST}")
    return warning._replace(message=f"{warning.message} {_MEND_IT_FIRST}")


def _poles_ahead(medians: Array, denominators: Denominators, factors: list[int]) -> list[Pole]:
    """Those that are meant to keep the sign that they have at the medians."""
    tapes = {factor: denominators.graph.tape(factor) for factor in factors}
    return [Pole(factor, tape, -1.0 if _at(tape, medians) < 0 else 1.0, medians) for factor, tape in tapes.items()]


def _poles_behind(medians: Array, denominators: Denominators, factors: list[int]) -> list[Pole]:
    """Those that the medians have passed: a positive amount over a negative 1 - P/Pcr, which no load makes positive."""
    graph, poles = denominators.graph, []
    for factor in factors:
        quotient = graph.nodes[denominators.factors[factor]]
        if graph.nodes[factor].operation not in ("-", "cos") or quotient.operation == "tan":
            continue
        tape = graph.tape(factor)
        if _at(tape, medians) < 0 and (
            quotient.operation == "^" or _at(graph.tape(quotient.arguments[0]), medians) >= 0
        ):
            rows = np.arange(len(medians))[:, None]
            unloaded = np.where(rows == sorted(tape.inputs), _NEXT_TO_NOTHING, 1.0) * medians[:, None]
            homes = np.flatnonzero(_values(tape, unloaded) > 0)
            poles += [Pole(factor, tape, 1.0, unloaded[:, column]) for column in homes[:1]]
    return poles


def _misjudged(samples: Samples, denominators: Denominators, poles: list[Pole]) -> Misjudged:
    graph, g = denominators.graph, denominators.graph.tape(denominators.root)
    (values, at_worst), (meant, x) = map(
        samples.worst, (g, denominators.held({pole.factor: pole.side for pole in poles}))
    )
    suspect = (((values >= 0) & (meant < 0)) | ((values < 0) & (meant >= 0))) & (samples.weights > 0)
    if not suspect.any():
        return Misjudged(0.0, [], True)
    x, weights = np.where(values < 0, at_worst, x), samples.weights[suspect]
    factors = graph.tape(graph.call(Stack(), *(pole.factor for pole in poles)))
    signs = _values(factors, x) * np.array([[pole.side] for pole in poles])
    past = ((signs < 0) & _are_real(g, factors, poles, x, (signs < 0) & suspect, signs > 0)[:, None])[:, suspect]
    worst = poles[int(np.argmax(past @ weights))]
    weights = np.where(past.any(axis=0), weights, 0.0)
    as_safe = float(weights[values[suspect] >= 0].sum())
    return Misjudged(min(float(weights.sum()), 1.0), sorted(worst.tape.inputs), as_safe >= weights.sum() / 2)


def _nearest_zeros(joint: Joint, origin: Array, poles: list[Pole], reach: float) -> Array:
    """By rough HL-RF steps, since the points only centre the samples."""
    ways = (1, -1) if len(poles) <= _FEW_POLES else (1,)
    tapes = [pole.tape for pole in poles for _ in ways]
    start = Draws(0, Stream.PROBES).normal(joint.dimension, 1)
    u = _START * start / np.abs(start).max() * np.tile(ways, len(poles))
    marginals = Marginals(joint.distributions)
    moving = np.arange(len(tapes))
    for _ in range(np.clip(_SEARCH_WORK // sum(len(tape.nodes) for tape in tapes), *_STEPS)):
        here = u[:, moving]
        x = joint.x_of(origin + here)
        expansions = [Expansion(tapes[index], point) for index, point in zip(moving, x.T, strict=True)]
        gradients = _gradients_in_u(joint, marginals, origin + here, np.array([each.gradient for each in expansions]).T)
        along = (gradients * here).sum(axis=0) - [each.value for each in expansions]
        steps = np.nan_to_num(gradients * along / np.square(gradients).sum(axis=0) - here, posinf=0, neginf=0)
        lengths = np.linalg.norm(steps, axis=0)
        u[:, moving] += steps / np.maximum(lengths / _LONGEST_STEP, 1)
        within = np.linalg.norm(u, axis=0) < reach + _LONGEST_STEP
        if not len(moving := moving[(lengths > _SETTLED) & within[moving]]):
            break
    return np.asarray(origin + u[:, within])


def _gradients_in_u(joint: Joint, marginals: Marginals, u: Array, by_x: Array) -> Array:
    """A column for each point. In Nataf's model z = L u with one L everywhere, so all are done at once."""
    if joint.copulas or joint.conditionals or joint.is_conditioned:
        each = zip(map(joint.normals_at, u.T), by_x.T, strict=True)
        return np.array([normals.gradient_in_u(gradient * normals.std) for normals, gradient in each]).T
    z = joint.at_median.in_z(u)
    return joint.at_median.gradient_in_u(by_x * (marginals.x_of(z + _SLOPE_STEP) - marginals.x_of(z)) / _SLOPE_STEP)


def _are_real(g: Tape, factors: Tape, poles: list[Pole], x: Array, past: Mask, before: Mask) -> Mask:
    """Whether g jumps or plunges at each pole. In sin(x)/x the numerator vanishes too, and g passes smoothly.

    Each is approached from its home, and from the nearest sample before it, which has the same step and scenario.
    """
    owners, samples = np.tile(np.nonzero(past & (past.cumsum(axis=1) <= _FOLLOWED)), 2)
    start, end = x[:, samples], x[:, samples]
    spreads = np.nan_to_num(x, posinf=0, neginf=0).std(axis=1, keepdims=True) + 1e-300
    for column, owner in enumerate(owners):
        rows = list(poles[owner].tape.inputs)
        start[rows, column] = poles[owner].home[rows]
        if 2 * column >= len(owners) and (others := x[rows][:, before[owner]]).size:
            gaps = np.square((others - end[rows, column, None]) / spreads[rows]).sum(axis=0)
            start[rows, column] = others[:, np.nan_to_num(gaps, nan=np.inf).argmin()]
    sides, columns = np.array([pole.side for pole in poles])[owners], np.arange(len(owners))

    def is_before(shares: Array) -> Mask:
        return np.asarray(_values(factors, start + shares * (end - start))[owners, columns] * sides >= 0)

    shares = bisect(is_before, 0.0, 1.0, _HALVINGS).mean(axis=0)
    around = np.array([_values(g, start + (shares + probe) * (end - start)) for probe in _PROBES])
    plunges = np.fmin.reduce(around) < 2 * np.minimum(np.fmax.reduce(around), 0)
    return np.isin(np.arange(len(poles)), owners[plunges])


def _values(tape: Tape, x: Array) -> Array:
    return tape.evaluate(x.__getitem__, x.shape[1])


def _at(tape: Tape, x: Array) -> float:
    return float(_values(tape, x[:, None])[0])
