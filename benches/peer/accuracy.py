"""The relative error of the peer's solutions in L2(0, 1; H¹₀).

Errors come from three inner products, whose cancellation hides anything under about 1e-6.
"""

from itertools import pairwise

import heat
import numpy as np
from discretisation import Reals, Solution, Space
from scipy import special


def quadrature(knots: Reals) -> tuple[Reals, Reals]:
    """Nodes and weights for functions that are smooth between the knots."""
    nodes = np.concatenate([heat.quadrature(start, end) for start, end in pairwise(knots)])
    return nodes[:, 0], nodes[:, 1]


def gradient_product(coarse: Solution, fine: Solution) -> float:
    """The integral of ⟨∇coarse, ∇fine⟩ over time. The space of `fine` must hold that of `coarse`."""
    embedding = fine.space.functions[: len(coarse.space.functions)].T @ coarse.space.functions
    mass, energy = np.ones((1, 1)), np.zeros((1, 1))
    for left, right in zip(coarse.cores[:-1], fine.cores[:-1]):
        embedded = embedding @ left
        plain = np.tensordot(mass, right, 1)
        derived = np.tensordot(energy, right, 1) + fine.space.stiffness[:, None] * plain
        mass, energy = (np.tensordot(embedded, part, ((0, 1), (0, 1))) for part in (plain, derived))
    times, weights = quadrature(np.union1d(coarse.steps.knots, fine.steps.knots))
    return float(weights @ np.sum(coarse.time_factors(times) @ energy * fine.time_factors(times), axis=1))


def sine_coefficients(space: Space) -> Reals:
    """The basis functions (columns) in the sines of `heat` (rows), by spherical Bessel functions."""
    degree = np.arange(len(space.functions))
    half = np.array(heat.FREQUENCIES)[:, None] / 2
    moments = np.sqrt(4 * degree + 2) * special.spherical_jn(degree, half) * np.sin(half + degree * np.pi / 2)
    return moments @ space.functions


def flow_products(solution: Solution, times: Reals) -> tuple[Reals, Reals]:
    """The L2 and H¹₀ products of the heat flow of B at the times (rows) with the train's open ends."""
    rates = np.square(heat.FREQUENCIES)
    flow = np.exp(-np.outer(times, rates)) * heat.AMPLITUDES
    sines = sine_coefficients(solution.space)
    values, curvatures = flow @ sines, flow * rates @ sines

    def advance(ends: Reals, factor: Reals, core: Reals) -> Reals:
        return np.einsum("tn,tnr->tr", factor, np.tensordot(ends, core, 1))

    mass, energy = np.ones((len(times), 1)), np.zeros((len(times), 1))
    for core in solution.cores[:-1]:
        energy = advance(energy, values, core) + advance(mass, curvatures, core)
        mass = advance(mass, values, core)
    return mass, energy


def relative_error(solution: Solution, product: float, reference_energy: float) -> float:
    """The distance to a reference, given their inner product and the reference's squared norm."""
    return float(np.sqrt(abs((gradient_product(solution, solution) - 2 * product) / reference_energy + 1)))


def error_against_series(solution: Solution, heated: bool) -> float:
    """The error for the heat equation with B as its source, if `heated`, or else its initial value."""
    dimension = len(solution.cores) - 1
    times, weights = quadrature(solution.steps.knots)
    mass, energy = flow_products(solution, times)
    if heated:
        # Here −Δu(t) is B less its heat flow.
        energy = flow_products(solution, np.zeros(1))[0] - mass
    product = float(weights @ np.sum(energy * solution.time_factors(times), axis=1))
    return relative_error(solution, product, (heat.source_energy if heated else heat.initial_energy)(dimension))


def error_against_run(solution: Solution, finer: Solution) -> float:
    """The distance to a more accurate solution."""
    return relative_error(solution, gradient_product(solution, finer), gradient_product(finer, finer))
