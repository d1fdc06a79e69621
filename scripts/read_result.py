#!/usr/bin/env python3
"""Evaluate a Parabolt result with h5py and NumPy alone; docs/manual/result-file.md has the format.

Usage: read_result.py RESULT.h5 TIME X1,..,Xd [X1,..,Xd ...]

One number stands for all coordinates of a point. The file's checksum is not tested.
"""

from __future__ import annotations

import sys
from typing import Any

import h5py  # type: ignore[import-untyped]
import numpy as np
from numpy.typing import ArrayLike, NDArray

Reals = NDArray[np.float64]
Arrays = dict[str, NDArray[Any]]

BASES = ("space", "space_zero_free", "space_free_zero", "space_free", "space_periodic")


def arrays(group: Any) -> Arrays:
    """The datasets of an HDF5 group."""
    return {name: dataset[()] for name, dataset in group.items()}


def basis_values(basis: Arrays, indices: NDArray[Any], y: Reals) -> Reals:
    """The values of basis functions (columns) at positions in [0, 1] (rows)."""
    rows = np.searchsorted(basis["indices"], indices)
    level, first_cell, shape = (
        basis[name][rows].astype(np.int64) for name in ("level", "first_cell", "shape")
    )
    _, pieces, order = basis["shapes"].shape
    scaled = y[:, None] * 2.0**level
    cell = np.minimum(scaled.astype(np.int64), (1 << level) - 1)
    z = np.where(y[:, None] == 1, 1.0, scaled % 1)
    piece = (cell - first_cell) % (1 << level)
    coefficients = basis["shapes"][shape, piece.clip(0, pieces - 1)]
    legendre = np.polynomial.legendre.legvander(2 * z - 1, order - 1)
    values = (coefficients * legendre) @ np.sqrt(2 * np.arange(order) + 1)
    return np.where(piece < pieces, values * 2.0 ** (level / 2), 0.0)


def log_envelope_root(envelope: Reals, domain: Reals, points: Reals) -> Reals:
    """The logarithm of the factor that a density has beside its tensors, at the rows of `points`."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    total = np.zeros(len(points))
    for (centre, width, power), side, x in zip(envelope, domain, points.T):
        # With x = centre + width tan(a), the squared factor's integral is that of cos(a)^(2 power - 2).
        low, high = np.arctan((side - centre) / width)
        cosines = np.cos(low + (high - low) * (nodes + 1) / 2)
        mass = width * (high - low) / 2 * weights @ cosines ** (2 * power - 2) if power else side[1] - side[0]
        total -= (power * np.log1p(((x - centre) / width) ** 2) + np.log(mass)) / 2
    return total


def cell_functions(degree: int, z: float) -> Reals:
    """The functions of a spline's cell at `z` in [-1, 1]: value and slope at the left, bubbles, and those at the right."""
    left = [(1 - z) ** 2 * (2 + z) / 4, (1 - z) ** 2 * (1 + z) / 4]
    right = [(1 + z) ** 2 * (2 - z) / 4, -((1 + z) ** 2) * (1 - z) / 4]
    bubbles = (1 - z * z) ** 2 * np.cos(np.arange(degree - 3) * np.arccos(z))
    return np.concatenate([left, bubbles, right])


def spline_values(nodes: Reals, kinks: Reals, is_periodic: bool, degree: int, x: float) -> Reals:
    """The values at `x` of all splines along one dimension, in the order of their coefficients."""
    halves = np.diff(nodes) / 2
    units = 2.0 ** np.floor(np.log2(halves))
    # For each cell and function, its coefficient's number and the cell whose unit that has.
    cells: list[list[tuple[int, int]]] = []
    count = 0
    for cell in range(len(halves)):
        shared = cells[-1][-2:] if cells else []
        start = shared[:1] if nodes[cell] in kinks else shared
        closes = is_periodic and cell + 1 == len(halves)
        end = (cells[0][:1] if nodes[0] in kinks else cells[0][:2]) if closes else []
        fresh = [(count + k, cell) for k in range(degree + 1 - len(start) - len(end))]
        count += len(fresh)
        cells.append(start + fresh[: degree - 1 - len(start)] + end + fresh[degree - 1 - len(start) :])
    cell = int(np.searchsorted(nodes[1:-1], x, side="right"))
    functions = cell_functions(degree, float(np.clip((x - nodes[cell]) / halves[cell] - 1, -1, 1)))
    values = np.zeros(count)
    for k, (number, owner) in enumerate(cells[cell]):
        values[number] += functions[k] * (halves[cell] / units[owner] if k in (1, degree) else 1)
    return values


def evaluate_splines(splines: Arrays, time: float, point: Reals) -> float:
    """The solution of the method `splines` at one point."""

    def part(name: str, number: int) -> Reals:
        offsets = splines[f"{name}_offsets"]
        return np.asarray(splines[f"{name}s"][offsets[number] : offsets[number + 1]])

    stage = int(np.searchsorted(splines["spans"][:, 0], time, side="right")) - 1
    (start, end), (space, degree) = splines["spans"][stage], map(int, splines["degrees"][stage])
    if not start <= time <= end:
        raise ValueError("the time lies outside the span that was solved on")
    series = part("coefficient", stage)
    for mode, x in enumerate(point + splines["shifts"][stage]):
        nodes, kinks = (part(name, stage * len(splines["periodic"]) + mode) for name in ("node", "kink"))
        if not nodes[0] <= x <= nodes[-1]:
            raise ValueError("a point lies outside the box that was solved on")
        values = spline_values(nodes, kinks, bool(splines["periodic"][mode]), space, x)
        series = values @ series.reshape(len(values), -1)
    z = 2 * (time - start) / (end - start) - 1 if start < end else -1.0
    return float(np.polynomial.chebyshev.chebval(z, series[: degree + 1]))


def frame_values(knots: Reals, frame: Reals, x: float) -> Reals:
    """The values at `x` of one dimension's functions under the method `trains`."""
    if not knots[0] <= x <= knots[-1]:
        return np.zeros(frame.shape[1])
    cell = int(np.searchsorted(knots[1:-1], x, side="right"))
    length = knots[cell + 1] - knots[cell]
    s = (x - knots[cell]) / length
    bubbles = [
        np.polynomial.Legendre.basis(n, domain=[0, 1]).integ(2, lbnd=0)(s) * np.sqrt(2 * n + 1) for n in range(2, 8)
    ]
    left = [(1 - s) ** 2 * (1 + 2 * s), length * s * (1 - s) ** 2]
    right = [s**2 * (3 - 2 * s), length * s**2 * (s - 1)]
    return np.asarray(np.concatenate([left, bubbles, right]) @ frame[8 * cell : 8 * cell + 10])


def evaluate_trains(march: Arrays, exponent: int, time: float, point: Reals) -> float:
    """The density of the method `trains` at one point."""

    def matrix(name: str, number: int) -> Reals:
        shapes = march[f"{name}_shapes"].astype(np.int64)
        start = shapes[:number].prod(axis=1).sum()
        return np.asarray(march[f"{name}s"][start : start + shapes[number].prod()].reshape(shapes[number]))

    times, counts = np.append(march["opening"][0], march["ends"]), march["train_counts"].astype(np.int64)
    if not (len(counts) and times[0] <= time <= times[-1]):
        raise ValueError("the time lies outside the stages")
    # A stage without length is an event, which its time sees done.
    stage, dimension = max(int(np.sum((times[:-1] < time) | (times[1:] <= time))) - 1, 0), len(point)
    knots = np.split(march["knots"], np.cumsum(march["frame_shapes"][:, 0].astype(np.int64) // 8 + 1))
    first = (stage + 1) * dimension
    values = [frame_values(knots[first + i], matrix("frame", first + i), x) for i, x in enumerate(point)]
    inner = np.polynomial.Legendre.basis(6, domain=[0, 1]).deriv().roots()
    nodes = np.concatenate([[0], inner, [1]])[: counts[stage]]
    share, total = (time - times[stage]) / (times[stage + 1] - times[stage] or 1), 0.0
    for k, node in enumerate(nodes):
        others = np.delete(nodes, k)
        row = np.prod((share - others) / (node - others), keepdims=True)
        for i, functions in enumerate(values):
            core = matrix("core", (counts[:stage].sum() + k) * dimension + i)
            row = np.kron(row, functions) @ core
        total += row[0]
    return float(np.ldexp(total, exponent))


class Result:
    """A result file, read into memory."""

    def __init__(self, path: str) -> None:
        with h5py.File(path, "r") as file:
            if file.attrs.get("type") != "parabolt result" or file.attrs["version"] > 3:
                raise ValueError(f"{path} is not a Parabolt result of format version 1, 2 or 3")
            self.splines: Arrays | None = None
            self.march: Arrays | None = None
            if "trains" in file and file["trains"].attrs["is_solution"]:
                self.march, self.exponent = arrays(file["trains/march"]), int(file["trains/march"].attrs["exponent"])
                self.dimension = int(file["trains"].attrs["dimension"])
                return
            if "splines" in file:
                self.splines = {name: part[()] for name, part in file["splines"].items() if name != "history"}
                return
            is_cut = "box" in file["problem"]
            serves_numbers = is_cut and "quantity" in file and "envelope" not in file["problem"]
            if "solution" not in file or serves_numbers:
                raise ValueError(f"{path} holds no solution")
            if "lift" in file["problem"]:
                raise ValueError(f"{path} has a `value` on its walls, which only Parabolt evaluates")
            self.solution, self.time = arrays(file["solution"]), arrays(file["basis/time"])
            self.domain: Reals = file["problem/box" if is_cut else "problem/domain"][()]
            self.envelope: Reals = file["problem"].get("envelope", np.zeros((0, 3)))[()]
            bases = {name: arrays(group) for name, group in file["basis"].items()}
            numbers = file["problem"].get("basis", np.zeros(len(self.domain), dtype=int))[()]
            self.space = [bases[BASES[number]] for number in numbers]
            self.final_time = float(file["problem"].attrs["final_time"])
            self.exponent = int(file["solution"].attrs["exponent"])
            self.growth = float(file["solution"].attrs["growth"])

    def evaluate(self, time: float, points: ArrayLike) -> Reals:
        """The solution at one time and at the rows of `points`."""
        if self.march is not None:
            rows = np.atleast_2d(np.asarray(points, dtype=np.float64)) * np.ones(self.dimension)
            return np.array([evaluate_trains(self.march, self.exponent, time, row) for row in rows])
        if self.splines is not None:
            rows = np.atleast_2d(np.asarray(points, dtype=np.float64))
            return np.array([evaluate_splines(self.splines, time, row) for row in rows])
        start, sides = self.domain[:, 0], self.domain[:, 1] - self.domain[:, 0]
        tau = time / self.final_time
        xi = (np.atleast_2d(np.asarray(points, dtype=np.float64)) - start) / sides
        if not (0 <= tau <= 1 and np.all((xi >= 0) & (xi <= 1))):
            raise ValueError("the time or a point lies outside the box that was solved on")
        log_unit = self.exponent * np.log(2) + self.growth * tau - np.log(sides).sum() / 2
        log_unit += log_envelope_root(self.envelope, self.domain, start + xi * sides)
        total = np.zeros(len(xi))
        for group in range(len(self.solution["keys"])):
            values, log_scale = self._group_values(group, tau, xi)
            total += values * np.exp(log_scale + log_unit)
        return total

    def _part(self, group: int, name: str) -> NDArray[Any]:
        """One group's stretch of `times`, `labels` or `values`."""
        offsets = self.solution[f"{name[:-1]}_offsets"]
        return np.asarray(self.solution[name][offsets[group] : offsets[group + 1]])

    def _group_values(self, group: int, tau: float, xi: Reals) -> tuple[Reals, Reals]:
        """One group's values, and apart from them the logarithms of their scales."""
        theta = basis_values(self.time, self._part(group, "times"), np.array([tau]))[0]
        ends = np.cumsum(self.solution["label_counts"][group]).astype(np.int64)
        labels = np.split(self._part(group, "labels"), ends[:-1])
        entries, log_scale = self._part(group, "values"), np.zeros(len(xi))
        pending: dict[int, Reals] = {}
        for node, (left, right, mode) in enumerate(self.solution["tree"]):
            if mode >= 0:
                rows = basis_values(self.space[mode], labels[mode], xi[:, mode])
            else:
                pairs = pending.pop(left)[:, :, None] * pending.pop(right)[:, None, :]
                rows = pairs.reshape(len(xi), -1)
            frame, entries = np.split(
                entries, [rows.shape[1] * int(self.solution["ranks"][group, node])]
            )
            f = rows @ frame.reshape(rows.shape[1], -1)
            scale = np.abs(f).max(axis=1).clip(min=np.finfo(np.float64).tiny)
            pending[node] = f / scale[:, None]
            log_scale += np.log(scale)
        (root,) = pending.values()
        return root @ (theta @ entries.reshape(len(theta), -1)), log_scale


def main(arguments: list[str]) -> None:
    if len(arguments) < 3:
        sys.exit(__doc__)
    try:
        result = Result(arguments[0])
        for text in arguments[2:]:
            point = [float(coordinate) for coordinate in text.split(",")]
            print(result.evaluate(float(arguments[1]), point)[0])
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main(sys.argv[1:])
