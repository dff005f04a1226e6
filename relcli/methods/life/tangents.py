"""The design points of many steps at once, each followed from a point nearby. The gradients are differences."""

from typing import NamedTuple

import numpy as np

from relcli.events.life import LifeEvent
from relcli.numerics.arrays import Array, Indices, Mask, quiet

_STEP, _STEP_IF_EXPENSIVE = 1e-5, 0.02
_SETTLED, _SETTLED_IF_EXPENSIVE = 1e-3, 0.05  # standard deviations
_ITERATIONS, _UNDAMPED = 30, 8
_LONGEST_MOVE, _REACH = 4.0, 38.0
_MOST_COORDINATES, _STRONGEST = 30, 12


class Tangents(NamedTuple):
    """A column for each step. Its plane is β + α·point = 0."""

    points: Array
    betas: Array
    alphas: Array
    found: Mask


def tangents_at(setting: LifeEvent, steps: Indices, start: Array) -> Tangents:
    """Each is the nearest point that is past g = 0, and at which the conditions hold."""
    is_expensive, basis = setting.effort.expensive, _basis(setting, start)
    step, size = _STEP_IF_EXPENSIVE if is_expensive else _STEP, basis.shape[1]
    points = np.repeat((basis.T @ start)[:, None], len(steps), axis=1)
    betas, alphas, found = np.full(len(steps), np.inf), np.zeros(points.shape), np.zeros(len(steps), dtype=bool)
    open_, moves = np.arange(len(steps)), step * np.eye(size, size + 1, 1)
    for number in range(_ITERATIONS // (2 if is_expensive else 1)):
        here = points[:, open_]
        around = basis @ (here[:, :, None] + moves[:, None]).reshape(size, -1)
        with quiet():
            g, held = (_plane(each, here, step) for each in setting.at_steps(around, np.repeat(steps[open_], size + 1)))
            move = _nearest(*g, *held) - here
            lengths = np.linalg.norm(move, axis=0)
            is_sound = np.isfinite(lengths) & (np.linalg.norm(here, axis=0) < _REACH)
            move *= np.minimum(_LONGEST_MOVE / lengths, 1) / (1 if number < _UNDAMPED else 2)
        betas[open_[is_sound]], alphas[:, open_[is_sound]] = g[0][is_sound], g[1][:, is_sound]
        points[:, open_[is_sound]] += np.nan_to_num(move[:, is_sound])
        found[open_] = is_sound & (lengths < (_SETTLED_IF_EXPENSIVE if is_expensive else _SETTLED))
        if not len(open_ := open_[is_sound & ~found[open_]]):
            break
    return Tangents(basis @ points, betas, basis @ alphas, found)


def _basis(setting: LifeEvent, start: Array) -> Array:
    """Of many coordinates, those that matter most at the start, and the direction of all the rest."""
    size = setting.dimension
    if size <= _MOST_COORDINATES:
        return np.eye(size)
    strongest = np.argsort(-np.abs(start), kind="stable")[:_STRONGEST]
    basis = np.zeros((size, _STRONGEST + 2))
    basis[strongest, np.arange(_STRONGEST)] = 1
    basis[: setting.size, -2], basis[setting.size :, -1] = start[: setting.size], start[setting.size :]
    basis[strongest, -2:] = 0
    norms = np.linalg.norm(basis, axis=0)
    return np.asarray(basis[:, norms > 0] / norms[norms > 0])


def _plane(values: Array, points: Array, step: float) -> tuple[Array, Array]:
    values = values.reshape(points.shape[1], -1).T
    gradient = (values[1:] - values[0]) / step
    norms = np.linalg.norm(gradient, axis=0)
    return (values[0] - (gradient * points).sum(axis=0)) / norms, gradient / norms


def _nearest(beta: Array, alpha: Array, other_beta: Array, other: Array) -> Array:
    """Of those that are past both planes. The second may be missing."""
    alone, other_alone = -beta * alpha, -np.maximum(other_beta, 0) * other
    cosine = (alpha * other).sum(axis=0)
    corner = -((beta - cosine * other_beta) * alpha + (other_beta - cosine * beta) * other) / (1 - cosine**2)
    corner = np.where(beta + (alpha * other_alone).sum(axis=0) <= 0, other_alone, corner)
    return np.where((other_beta + (other * alone).sum(axis=0) > 0) & np.isfinite(corner).all(axis=0), corner, alone)
