"""A g that holds an external model. Its derivatives are finite differences, in standard deviations."""

from decimal import Decimal

import numpy as np

from relcli.distributions.gaussian import Normal
from relcli.errors import listing
from relcli.formula.derivatives import Piece
from relcli.formula.elements import by_vector, vector_of
from relcli.formula.graph import Tape
from relcli.joint.block import EquivalentNormals
from relcli.joint.joint import Joint, joint_of
from relcli.model.external import External, Runner
from relcli.model.limit_state import AtMeans, LimitState, Point
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, quiet

_CURVATURE_STEPS = 12  # second differences divide the output's rounding by the step squared, so theirs is longer
_DIGITS_NEEDED = 200  # units of an output's last digit that a step should move it by
_LONGEST_STEP = 0.5
_GROWTH = 5  # two of these take the usual step to the longest
_LOPSIDED = 0.15  # how far the slopes on the two sides may differ, as a share of their sum
_ROUGH = Notice(
    Code.ROUGH_DERIVATIVE,
    "The model's output is too coarse, noisy or bent for its derivatives to be trusted. "
    "Print more digits, change --fd-step, or use a sampling method.",
)


class ExternalLimitState(LimitState):
    """Moving a variable that the model does not take costs nothing, since its outputs there are already known.

    A field with fewer modes than the model takes of its elements is moved mode by mode. Each mode takes the place of
    one of its first elements, and the derivatives by the elements are the least that agree with those steps.
    """

    exact = False

    def __init__(self, joint: Joint, tape: Tape, external: External, runner: Runner) -> None:
        super().__init__(joint, tape, runner.budget)
        self.external, self.runner = external, runner
        self._outputs = sorted(index for index in tape.inputs if index >= len(joint.variables))
        self._taken = sorted(external.variables) if self._outputs else []
        has_modes = joint.is_reduced and not any(each.has_atoms for each in joint.distributions)
        self._by_modes = [f for f in joint.fields if has_modes and np.isin(f.rows, self._taken).sum() > len(f.axes)]
        self._in_fields = {row for field in self._by_modes for row in field.rows.tolist()}
        modes = {row for field in self._by_modes for row in field.rows[: len(field.axes)].tolist()}
        self._stepped = sorted(set(self._taken) - self._in_fields | modes)  # the steps that cost an evaluation

    def with_tape(self, tape: Tape) -> "ExternalLimitState":
        return ExternalLimitState(self.joint, tape, self.external, self.runner)

    @property
    def runs_on_threads(self) -> bool:
        return False

    @property
    def variables(self) -> list[int]:
        return sorted(self.tape.inputs.difference(self._outputs).union(self._taken))

    def count(self, evaluations: int) -> None:
        """The runner counts for itself, since a point that it has seen before is free."""

    def values(self, x: Array) -> Array:
        return super().values(self.with_outputs(x))

    def at(self, normals: EquivalentNormals, piece: Piece = (), central: bool = False) -> Point:
        x, size = normals.x, len(normals.x)
        g = float(self.values(x[:, None])[0])
        if not np.isfinite(g):
            return Point.of(normals, g, np.full(size, np.nan))
        self._fit_step(normals)
        both_ways = np.isin(np.arange(size), [] if central else self._stepped, invert=True)
        ahead, behind = self._moved(normals, 1), self._moved(normals, -1)
        rises = self.values(np.hstack([ahead, behind[:, both_ways]])) - g
        up, down = rises[:size], np.full(size, np.nan)
        down[both_ways] = rises[size:]
        if (again := np.isnan(up) & ~both_ways).any():  # the evaluation ahead failed
            down[again] = self.values(behind[:, again]) - g
        # Over the change in x, not in z, so that the marginal's own bend adds no error.
        runs = np.where(np.isnan(up), 0, ahead.diagonal() - x) + np.where(np.isnan(down), 0, x - behind.diagonal())
        rise = np.nan_to_num(up) - np.nan_to_num(down)
        with quiet():
            d = np.where(np.isnan(up) & np.isnan(down), np.nan, np.where(rise == 0, 0.0, rise / runs * normals.std))
        for field in self._by_modes:
            rows, modes = field.rows, field.rows[: len(field.axes)]
            ends = (
                np.where(np.isnan(change[modes]), x[rows, None], moved[np.ix_(rows, modes)])
                for change, moved in ((up, ahead), (down, behind))
            )
            moves = np.subtract(*ends) / normals.std[rows, None]
            is_known = np.isfinite(moves).all() and moves.any(axis=0).all()
            d[rows] = np.linalg.lstsq(moves.T, rise[modes])[0] if is_known else np.nan
        return Point.of(normals, g, d)

    def curvature(self, point: Point) -> Array | None:
        size = len(point.u)
        step, unit = min(_CURVATURE_STEPS * self.runner.step, 1.0), np.eye(size)
        first, second = np.triu_indices(size, 1)
        moves = step * np.hstack([unit, unit[:, first] + unit[:, second]])
        x = self.joint.x_of(point.u[:, None] + np.hstack([np.zeros((size, 1)), moves, -moves]))
        x = np.where(x == x[:, :1], point.x[:, None], x)[:, 1:]  # rounding must not make a known point a new one
        bends = (self.values(x).reshape(2, -1).sum(axis=0) - 2 * point.g) / step**2 / point.norm
        hessian = np.diag(bends[:size])
        hessian[first, second] = hessian[second, first] = (bends[size:] - bends[first] - bends[second]) / 2
        return hessian

    def at_means(self) -> AtMeans:
        if not self._outputs:
            return super().at_means()
        joint, means = self.joint, self.joint.means
        if any(each.has_atoms for each in joint.distributions):  # a step in u would not move such a variable
            moments = zip(joint.variables, means, np.nan_to_num(joint.stds, nan=1.0, posinf=1.0), strict=True)
            joint = joint_of([each._replace(distribution=Normal(mean, std or 1.0)) for each, mean, std in moments])
        point = self.at(joint.normals_at(joint.u_of(means), means), central=True)
        return AtMeans(point.g, point.d / point.normals.std, self.doubts_at(point, central=True))

    def doubts_at(self, point: Point, central: bool = False) -> tuple[Notice, ...]:
        """A variable that leaves every output exactly as it was is usually lost in rounding, or not read at all."""
        if not np.isfinite(point.g) or not self._taken:
            return ()
        here, ahead = self._outputs_around(point.normals, 1)
        advice = "changed no output of the model. Check that the model reads it, print more digits, or raise --fd-step."
        notices = tuple(
            Notice(Code.ZERO_DERIVATIVE, f"A step in {listing(names, most=3)} {advice}")
            for names in by_vector(self._without_effect((ahead == here).all(axis=0))).values()
        )
        rough = _lost_in_rounding(here, ahead, _DIGITS_NEEDED / 4)
        if central:  # a smooth output rises as much on one side as it falls on the other
            rises, falls = ahead - here, here - self._outputs_around(point.normals, -1)[1]
            lopsided = np.linalg.norm(rises - falls, axis=1) > _LOPSIDED * np.linalg.norm(rises + falls, axis=1)
            rough = rough or bool(lopsided.any())
        return notices or ((_ROUGH,) if rough else ())

    def _without_effect(self, unchanged: Array) -> list[str]:
        """From a truth for each step. One mode may well have none, as a wave has none on an average."""
        names, idle = self.joint.names, {row for row, same in zip(self._stepped, unchanged, strict=True) if same}
        fields = (field for field in self._by_modes if idle.issuperset(field.rows[: len(field.axes)].tolist()))
        return [names[row] for row in sorted(idle - self._in_fields)] + [vector_of(names[f.rows[0]]) for f in fields]

    def with_outputs(self, x: Array) -> Array:
        """Rows of variables, and after them those of the model's outputs if g takes any."""
        if self._outputs:
            x = np.vstack([x, self.runner.outputs(self.external.inputs_at(x))])
            self.runner.remember(x)
        return x

    def _fit_step(self, normals: EquivalentNormals) -> None:
        """Lengthens the step, for the rest of the run, until the outputs' changes stand clear of their last digit."""
        runner = self.runner
        while self._taken and not runner.step_is_fixed and runner.step < _LONGEST_STEP:
            if not _lost_in_rounding(*self._outputs_around(normals, 1), _DIGITS_NEEDED):
                return
            runner.step *= _GROWTH

    def _outputs_around(self, normals: EquivalentNormals, sign: int) -> tuple[Array, Array]:
        """At the point, and with each variable that the model takes moved by a step."""
        points = np.hstack([normals.x[:, None], self._moved(normals, sign)[:, self._stepped]])
        outputs = self.with_outputs(points)[self._outputs]
        return outputs[:, :1], outputs[:, 1:]

    def _moved(self, normals: EquivalentNormals, sign: int) -> Array:
        """A column for each variable, with that one alone moved by a step."""
        points = np.repeat(normals.x[:, None], len(normals.x), axis=1)
        np.fill_diagonal(points, normals.nudged(sign * self.runner.step))
        for field in self._by_modes:
            z = (field.factor @ normals.u[field.axes])[:, None]
            moves = sign * self.runner.step * field.factor / np.abs(field.factor).max(axis=0)
            x = field.marginals.x_of(np.hstack([z, z + moves]))
            points[field.rows, field.rows] = normals.x[field.rows]
            points[np.ix_(field.rows, field.rows[: len(field.axes)])] += x[:, 1:] - x[:, :1]
        return points


def _lost_in_rounding(here: Array, moved: Array, units: float) -> bool:
    """Whether some output changes by fewer than so many units of the last digit that it is given to."""
    for row in np.hstack([here, moved]):
        values = row[np.isfinite(row)].tolist()
        if len(values) > 1 and any(values):
            last_digit = 10.0 ** min(
                int(Decimal(repr(value)).normalize().as_tuple().exponent) for value in values if value
            )
            if max(values) - min(values) < units * last_digit and last_digit > 1e-13 * max(map(abs, values)):
                return True
    return False
