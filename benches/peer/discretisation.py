"""The peer's discretisation: one linear system for all of space and time, in tensor-train form.

The train has a core for each dimension of space and a last one for time. Both use Legendre
polynomials, scaled here to be orthonormal on their interval.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import linalg

Reals = NDArray[np.float64]


def legendre_values(count: int, x: Reals) -> Reals:
    """The first `count` orthonormal polynomials (columns) at points of [0, 1] (rows)."""
    return np.asarray(legendre.legvander(2 * x - 1, count - 1), np.float64) * np.sqrt(2 * np.arange(count) + 1)


def legendre_derivative(count: int) -> Reals:
    """The matrix that differentiates an expansion in the first `count` polynomials."""
    row, column = np.indices((count, count))
    return np.where((column > row) & ((column - row) % 2 == 1), 2 * np.sqrt((2 * row + 1) * (2 * column + 1)), 0)


class Space:
    """The polynomials of degree below `size + 2` that vanish at 0 and 1.

    The basis is orthonormal and makes the stiffness matrix diagonal, which suits AMEn's
    block-diagonal preconditioner.
    """

    def __init__(self, size: int) -> None:
        count = size + 2
        derivative = legendre_derivative(count)
        span = linalg.null_space(legendre_values(count, np.array([0.0, 1.0])))
        slopes = derivative @ span
        stiffness, rotation = np.linalg.eigh(slopes.T @ slopes)
        # AMEn's path depends on the functions' signs, so they are not left to LAPACK: all rise from 0.
        rotation *= np.sign(legendre_values(count, np.zeros(1)) @ slopes @ rotation)
        nodes, weights = legendre.leggauss(count + 2)
        x = (nodes + 1) / 2
        bump = np.sqrt(630) * (x * (1 - x)) ** 2

        self.functions: Reals = span @ rotation
        """The Legendre coefficients of each basis function, in a column."""
        self.stiffness: Reals = stiffness
        self.derivative: Reals = self.functions.T @ derivative @ self.functions
        self.bump: Reals = (bump * weights / 2) @ legendre_values(count, x) @ self.functions
        """The coefficients of the data's factor."""


@dataclass(frozen=True)
class Steps:
    """Discontinuous polynomials in time: `order` to each step, and zero after the last knot."""

    knots: Reals
    order: int

    def values(self, times: Reals) -> Reals:
        """All functions (columns) at the times (rows). A knot counts to the step that it starts."""
        blocks = []
        for start, end in pairwise(self.knots):
            x = (times - start) / (end - start)
            inside = (start <= times) & (times < end)
            blocks.append(legendre_values(self.order, x.clip(0, 1)) * inside[:, None] / np.sqrt(end - start))
        return np.hstack(blocks)

    def constant(self) -> Reals:
        """The coefficients of the function 1."""
        return np.outer(np.sqrt(np.diff(self.knots)), np.eye(self.order)[0]).ravel()

    def derivative(self) -> Reals:
        """The upwind Galerkin matrix of d/dt: each step is tested with the jump at its start."""
        left, right = legendre_values(self.order, np.array([0.0, 1.0]))
        steps = len(self.knots) - 1
        within = legendre_derivative(self.order) + np.outer(left, left)
        matrix = np.kron(np.eye(steps), within) - np.kron(np.eye(steps, k=-1), np.outer(left, right))
        scale = np.repeat(np.diff(self.knots) ** -0.5, self.order)
        return matrix * np.outer(scale, scale)


@dataclass(frozen=True)
class Solution:
    """A tensor train with its bases. A core's axes are left rank, function and right rank."""

    space: Space
    steps: Steps
    cores: list[Reals]

    def time_factors(self, times: Reals) -> Reals:
        """The weights of the spatial train's open ends (columns) at the times (rows)."""
        return self.steps.values(times) @ self.cores[-1][:, :, 0].T


@dataclass(frozen=True)
class System:
    """The cores of the operator, the right-hand side and a first guess."""

    operator: list[Reals]
    load: list[Reals]
    guess: list[Reals]


def diffusion_core(space: Space, adjacent: float) -> Reals:
    """One dimension's core of −div(M∇u), where M has 1 on its diagonal and `adjacent` beside it.

    In the first channel no derivative has been taken yet, and in the last both have. A mixed
    derivative passes through a third channel between them.
    """
    size = len(space.stiffness)
    channels = 3 if adjacent else 2
    core = np.zeros((channels, size, size, channels))
    for channel in (0, -1):
        core[channel, :, :, channel] = np.eye(size)
    core[0, :, :, -1] = np.diag(space.stiffness)
    if adjacent:
        core[0, :, :, 1] = -2 * adjacent * space.derivative
        core[1, :, :, -1] = space.derivative
    return core


def assemble(space: Space, steps: Steps, dimension: int, adjacent: float, heated: bool) -> System:
    """The system with the product of bumps as its source, if `heated`, or else as its initial value.

    Short steps give d/dt a huge norm, and AMEn stops by the residual. So the equations are
    multiplied by (1 + (d/dt)/λ)⁻¹, with λ the Laplacian's least eigenvalue.
    """
    derivative = steps.derivative()
    damping = np.linalg.inv(np.eye(len(derivative)) + derivative / (dimension * np.pi**2))
    core = diffusion_core(space, adjacent)
    time_core = np.zeros((len(core), *derivative.shape, 1))
    time_core[0, :, :, 0] = damping @ derivative
    time_core[-1, :, :, 0] = damping
    time_load = steps.constant() if heated else steps.values(np.zeros(1))[0]
    bumps = [space.bump[None, :, None]] * dimension
    return System(
        operator=[core[:1], *[core] * (dimension - 1), time_core],
        load=[*bumps, (damping @ time_load)[None, :, None]],
        guess=[*bumps, steps.constant()[None, :, None]],
    )
