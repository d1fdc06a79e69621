"""The heat equation on the unit cube by sine series, with the standard library alone.

The data are B, the product over all dimensions of b(x) = √630·x²(1−x)². The heat flow keeps a
product a product, so everything follows from the series of b.
"""

import math

# b is symmetric, so only odd modes occur. Their amplitudes fall like the fifth power.
FREQUENCIES = [math.pi * k for k in range(1, 1000, 2)]
AMPLITUDES = [4 * math.sqrt(1260) * (12 - w**2) / w**5 for w in FREQUENCIES]
"""The coefficients of b in the orthonormal functions √2·sin(w·x)."""


def quadrature(start: float, end: float) -> list[tuple[float, float]]:
    """Nodes and weights that crowd towards both ends, and so resolve decay at any rate.

    This is the trapezoidal rule after a logistic substitution; it is good to about 1e-14.
    """
    step, length = 0.25, end - start
    fractions = [1 / (1 + math.exp(-step * k)) for k in range(-160, 141)]
    return [(start + length * f, length * step * f * (1 - f)) for f in fractions]


def overlap(dimension: int, time: float) -> float:
    """⟨u(time), B⟩ for the initial value B and no source."""
    return math.fsum(a**2 * math.exp(-time * w**2) for a, w in zip(AMPLITUDES, FREQUENCIES)) ** dimension


def source_overlap(dimension: int, time: float) -> float:
    """⟨u(time), B⟩ for the source B and the initial value 0."""
    return math.fsum(weight * overlap(dimension, t) for t, weight in quadrature(0, time))


def initial_energy(dimension: int) -> float:
    """The integral of ‖∇u‖² over times 0 to 1, for the initial value B: half the loss in ‖u‖²."""
    return (1 - overlap(dimension, 2)) / 2


def source_energy(dimension: int) -> float:
    """The integral of ‖∇u‖² over times 0 to 1, for the source B.

    ‖∇u(t)‖² is the integral of `overlap` over (0, t) less that over (t, 2t). Exchanging the two
    integrals leaves one.
    """
    nodes = quadrature(0, 1) + quadrature(1, 2)
    return math.fsum(weight * (max(1 - t, 0) - min(t, 2 - t) / 2) * overlap(dimension, t) for t, weight in nodes)
