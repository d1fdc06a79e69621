#!/usr/bin/env python3
"""Follows the density of dX = -A X dt + dW in three dimensions, with a guaranteed bound on each probability."""

import argparse

import matplotlib.pyplot as plt

import parabolt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--tolerance", type=float, default=1e-2, help="on the integral of the density's error")
parser.add_argument("--picture", default="density.png")
arguments = parser.parse_args()

problem = parabolt.Problem(
    dimension=3,
    final_time=5,
    domain=[-5, 5],
    operator={"form": "forward", "diffusion": 0.5, "drift": ["-1.5*x1", "-x2", "-0.5*x1 - 0.3*x2 - x3"]},
    initial={"factor": "exp(-x^2/2)/sqrt(2*pi)"},
)
solution = parabolt.solve(problem, tolerance=arguments.tolerance)
times = [0, 0.5, 5]
chances = [solution.integrate(["step(1 - abs(x))", 1, 1], time=time) for time in times]
marginals = [solution.marginal(1, time=time) for time in times]

if parabolt.rank() == 0:
    for time, chance, marginal in zip(times, chances, marginals, strict=True):
        print(f"t = {time}: P(|X1| < 1) = {chance}")
        plt.plot(*marginal.axes, marginal.values, label=f"t = {time}")
    plt.xlabel("x1")
    plt.ylabel("density of X1")
    plt.legend()
    plt.savefig(arguments.picture)
