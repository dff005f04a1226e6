"""The safeguarded step: sequential quadratic programming along the surface g = 0.

Every trial is brought back onto the surface and kept only if it is nearer the origin, so the search cannot cycle and
needs no merit function. At a kink, each smooth piece of g that blocks the way becomes a constraint of its own.
"""

import numpy as np

from relcli.methods.search.lines import first_crossing, onto_surface
from relcli.methods.search.steps import Step
from relcli.methods.space import Local, Space
from relcli.model.arrays import Array, length
from relcli.model.correlation import is_positive_definite
from relcli.model.expression.derivatives import Piece

POINT_TOLERANCE = 1e-4  # standard deviations
_LEAST_BEND = 1e-3  # keeps Newton's step finite where the surface follows the sphere around the origin
_SADDLE = -1e-4


class SurfaceWalk:
    def __init__(self, space: Space) -> None:
        self.space = space
        self.pieces: list[Piece] = []
        self.on_corner = False

    def step(self, local: Local) -> Step | None:
        space, radius = self.space, length(local.u)
        if space.side * float(local.direction @ local.u) > 0 and (nearer := self._nearer_on_ray(local)):
            return nearer
        constraints = self._constraints(local)
        for _ in range(2 * space.size + 10):
            move, residual = self._direction(local, constraints)
            blocking = self._blocking_piece(local.u + move, constraints)
            if blocking is None or not (extended := space.local(local.u, blocking)).usable:
                break
            constraints.append(extended)
        self.pieces = [constraint.piece for constraint in constraints][-2 * space.size - 10 :]
        nearly_there = residual <= 10 * POINT_TOLERANCE
        move *= min(1.0, max(radius, 1.0) / (length(move) or 1.0))
        for halvings in range(25):
            reached = onto_surface(space, local.u + move / 2**halvings, radius * (1 + 1e-12))
            if reached is not None and (nearly_there or length(reached) < radius * (1 - 1e-14)):
                return Step("SQP", reached, settled=nearly_there and length(reached - local.u) <= POINT_TOLERANCE)
        return Step("SQP", local.u, settled=True) if nearly_there else None

    def escape(self, local: Local) -> Step | None:
        """A nearer point of the surface beside or before a stationary one; None if that is a true minimum."""
        radius = length(local.u)
        if radius < POINT_TOLERANCE:
            return None
        if nearer := self._nearer_on_ray(local):
            return nearer
        bending = None if self.on_corner else self._bending([local], np.array([radius]))
        if bending is None or is_positive_definite(bending - _SADDLE * np.eye(len(bending))):
            return None
        axis = np.linalg.eigh(bending)[1][:, 0]
        axis *= np.sign(axis[np.abs(axis).argmax()])
        for share in (0.5, -0.5, 0.1, -0.1, 0.02, -0.02):
            reached = onto_surface(self.space, local.u + share * radius * axis, radius * (1 - 1e-9))
            if reached is not None:
                return Step("saddle", reached)
        return None

    def _nearer_on_ray(self, local: Local) -> Step | None:
        crossing = first_crossing(self.space, local.u * (1 - 1e-7))
        if crossing is None or length(local.u - crossing) < 1e-6 * length(local.u):
            return None
        return Step("ray", crossing)

    def _constraints(self, local: Local) -> list[Local]:
        others = (self.space.local(local.u, piece) for piece in self.pieces if piece != local.piece)
        return [local, *(other for other in others if other.usable and self.space.side * other.g <= 1e-6 * other.norm)]

    def _blocking_piece(self, trial: Array, constraints: list[Local]) -> Piece | None:
        """The piece that holds at the trial point, if it is new and puts that point further back than the others."""
        if not constraints[0].piece:
            return None
        there, side = self.space.local(trial), self.space.side
        if any(there.piece == constraint.piece for constraint in constraints):
            return None
        highest = max(side * self.space.local(trial, constraint.piece).g for constraint in constraints)
        extended = self.space.local(constraints[0].u, there.piece)
        return there.piece if side * there.g > highest and side * extended.g <= 1e-6 * extended.norm else None

    def _direction(self, local: Local, constraints: list[Local]) -> tuple[Array, float]:
        """Newton's move, and the length of the plain HL-RF move, which is zero at a stationary point."""
        side = self.space.side
        normals = np.array([side * constraint.direction for constraint in constraints])
        gaps = np.array([side * constraint.g / constraint.norm for constraint in constraints])
        target, multipliers = _nearest_point(normals, normals @ local.u - gaps)
        plain = target - local.u
        active = [constraint for constraint, multiplier in zip(constraints, multipliers, strict=True) if multiplier > 0]
        self.on_corner = len(active) > 1
        bending = self._bending(active, multipliers[multipliers > 0])
        if bending is None:
            return plain, length(plain)
        sizes, axes = np.linalg.eigh(bending)
        unbend = axes / np.sqrt(np.maximum(np.abs(sizes), _LEAST_BEND))
        shifted = unbend.T @ local.u
        target, _ = _nearest_point(normals @ unbend, normals @ unbend @ shifted - gaps)
        return unbend @ (target - shifted), length(plain)

    def _bending(self, active: list[Local], multipliers: Array) -> Array | None:
        """The Hessian of the Lagrangian along the surface, and the identity across it. None if it is flat."""
        curvatures = [(weight, self.space.curvature(piece)) for weight, piece in zip(multipliers, active, strict=True)]
        terms = [self.space.side * weight * matrix for weight, matrix in curvatures if matrix is not None]
        if not terms or not np.isfinite(bend := np.sum(terms, axis=0)).all():
            return None
        across = np.linalg.qr(np.array([piece.direction for piece in active]).T)[0]
        bend -= across @ (across.T @ bend)
        bend -= (bend @ across) @ across.T
        bending: Array = np.eye(self.space.size) + bend
        return bending


def _nearest_point(normals: Array, limits: Array) -> tuple[Array, Array]:
    """The shortest v with normals @ v <= limits, and its Lagrange multipliers."""
    if len(limits) > 1:
        from scipy.optimize import nnls

        system = np.vstack([-normals.T, -limits])
        try:
            weights = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(limits))[0]
        except RuntimeError:
            weights = None
        if weights is not None and (slack := 1 + float(limits @ weights)) > 1e-12:
            return -normals.T @ weights / slack, weights / slack
    multipliers = np.zeros(len(limits))
    multipliers[0] = max(-limits[0], 0) / float(normals[0] @ normals[0])
    return -normals.T @ multipliers, multipliers
