"""The probability that lies past g's poles and is safe, or fails, only because a denominator has changed sign.

It is weighed by importance sampling around the nearest zero of each denominator. All poles are worked on at once.
"""

from typing import NamedTuple

import numpy as np

from relcli.formula.denominators import Denominators
from relcli.formula.derivatives import Expansion
from relcli.formula.tape import Tape
from relcli.joint.joint import Joint
from relcli.joint.marginals import Marginals
from relcli.joint.program import Stack
from relcli.numerics.arrays import Array, Indices, Mask, log_sum
from relcli.sampling.streams import Draws, Stream

_SAMPLES = 4000
_FEW_POLES = 16  # each of so few is sought from two opposite starts, as 1 - x² has a zero on both sides
_START, _LONGEST_STEP, _SETTLED, _SLOPE_STEP = 0.3, 3.0, 0.1, 1e-3  # in standard deviations
_STEPS = (3, 15)  # the least and the most
_SEARCH_WORK = 40_000  # operations differentiated
_NEXT_TO_NOTHING = 1e-3  # of a load, as a share of its median
_FOLLOWED = 8  # samples of each pole that are followed back to it
_HALVINGS = 24
_PROBES = (-1e-4, -1e-6, 1e-6, 1e-4)  # around a pole, as shares of the way to a sample


class Pole(NamedTuple):
    factor: int  # its node among the denominators
    tape: Tape
    side: float  # the sign that the factor is meant to have
    home: Array  # values of the variables that give it that sign


class Misjudged(NamedTuple):
    probability: float
    variables: list[int]  # of the pole that has most of it
    as_safe: bool


def poles_ahead(joint: Joint, denominators: Denominators, factors: list[int]) -> list[Pole]:
    """Those that are meant to keep the sign that they have at the medians."""
    medians = joint.x_of(np.zeros(joint.dimension))
    tapes = {factor: denominators.graph.tape(factor) for factor in factors}
    return [Pole(factor, tape, -1.0 if _at(tape, medians) < 0 else 1.0, medians) for factor, tape in tapes.items()]


def poles_behind(joint: Joint, denominators: Denominators, factors: list[int]) -> list[Pole]:
    """Those that the medians have passed: a positive amount over a negative 1 - P/Pcr, which no load makes positive."""
    medians, graph, poles = joint.x_of(np.zeros(joint.dimension)), denominators.graph, []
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


def misjudged_past(joint: Joint, denominators: Denominators, poles: list[Pole], reach: float) -> Misjudged:
    """Zeros beyond `reach` are not sought."""
    graph, draws = denominators.graph, Draws(0, Stream.PROBES)
    centres = np.hstack([np.zeros((joint.dimension, 1)), _nearest_zeros(joint, poles, reach, draws)])
    each = -(-_SAMPLES // centres.shape[1])
    u = np.repeat(centres, each, axis=1) + draws.normal(joint.dimension, each * centres.shape[1])
    x, g = joint.x_of(u), graph.tape(denominators.root)
    held = denominators.held({pole.factor: pole.side for pole in poles})
    values, meant = _values(g, x), _values(held, x)
    suspect = ((values >= 0) & (meant < 0)) | ((values < 0) & (meant >= 0))
    if not suspect.any():
        return Misjudged(0.0, [], True)
    u, x = u[:, suspect], x[:, suspect]
    weights = np.exp(-log_sum(centres.T @ u - np.square(centres).sum(axis=0)[:, None] / 2)) / each
    factors = graph.tape(graph.call(Stack(), *(pole.factor for pole in poles)))
    past = _values(factors, x) * np.array([[pole.side] for pole in poles]) < 0
    past &= _are_real(g, factors, poles, x, past)[:, None]
    worst = poles[int(np.argmax(past @ weights))]
    weights = np.where(past.any(axis=0), weights, 0.0)
    as_safe = float(weights[values[suspect] >= 0].sum())
    return Misjudged(min(float(weights.sum()), 1.0), sorted(worst.tape.inputs), as_safe >= weights.sum() / 2)


def _nearest_zeros(joint: Joint, poles: list[Pole], reach: float, draws: Draws) -> Array:
    """By rough HL-RF steps, since the points only centre the samples."""
    ways = (1, -1) if len(poles) <= _FEW_POLES else (1,)
    tapes = [pole.tape for pole in poles for _ in ways]
    start = draws.normal(joint.dimension, 1)
    u = _START * start / np.abs(start).max() * np.tile(ways, len(poles))
    marginals = Marginals(joint.distributions)
    moving = np.arange(len(tapes))
    for _ in range(np.clip(_SEARCH_WORK // sum(len(tape.nodes) for tape in tapes), *_STEPS)):
        here = u[:, moving]
        x = joint.x_of(here)
        expansions = [Expansion(tapes[index], point) for index, point in zip(moving, x.T, strict=True)]
        gradients = _gradients_in_u(joint, marginals, here, np.array([each.gradient for each in expansions]).T)
        along = (gradients * here).sum(axis=0) - [each.value for each in expansions]
        steps = np.nan_to_num(gradients * along / np.square(gradients).sum(axis=0) - here, posinf=0, neginf=0)
        lengths = np.linalg.norm(steps, axis=0)
        u[:, moving] += steps / np.maximum(lengths / _LONGEST_STEP, 1)
        within = np.linalg.norm(u, axis=0) < reach + _LONGEST_STEP
        if not len(moving := moving[(lengths > _SETTLED) & within[moving]]):
            break
    return np.asarray(u[:, within])


def _gradients_in_u(joint: Joint, marginals: Marginals, u: Array, by_x: Array) -> Array:
    """A column for each point. In Nataf's model z = L u with one L everywhere, so all are done at once."""
    if joint.copulas or joint.conditionals:
        each = zip(map(joint.normals_at, u.T), by_x.T, strict=True)
        return np.array([normals.gradient_in_u(gradient * normals.std) for normals, gradient in each]).T
    z = joint.at_median.in_z(u)
    return joint.at_median.gradient_in_u(by_x * (marginals.x_of(z + _SLOPE_STEP) - marginals.x_of(z)) / _SLOPE_STEP)


def _are_real(g: Tape, factors: Tape, poles: list[Pole], x: Array, past: Mask) -> Mask:
    """Whether g jumps or plunges at each pole. In sin(x)/x the numerator vanishes too, and g passes smoothly."""
    owners, samples = np.nonzero(past & (past.cumsum(axis=1) <= _FOLLOWED))
    end = x[:, samples]
    start = end.copy()
    for column, owner in enumerate(owners):
        rows = list(poles[owner].tape.inputs)
        start[rows, column] = poles[owner].home[rows]
    shares = _crossings(factors, owners, np.array([pole.side for pole in poles])[owners], start, end)
    around = np.array([_values(g, start + (shares + probe) * (end - start)) for probe in _PROBES])
    plunges = np.fmin.reduce(around) < 2 * np.minimum(np.fmax.reduce(around), 0)
    return np.isin(np.arange(len(poles)), owners[plunges])


def _crossings(factors: Tape, owners: Indices, sides: Array, start: Array, end: Array) -> Array:
    """The share of the way from each start to its end at which its own factor changes sign."""
    shares, columns = np.full(len(owners), 0.5), np.arange(len(owners))
    for halving in range(_HALVINGS):
        before = _values(factors, start + shares * (end - start))[owners, columns] * sides >= 0
        shares += np.where(before, 0.25, -0.25) / 2**halving
    return shares


def _values(tape: Tape, x: Array) -> Array:
    return tape.evaluate(x.__getitem__, x.shape[1])


def _at(tape: Tape, x: Array) -> float:
    return float(_values(tape, x[:, None])[0])
