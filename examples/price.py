#!/usr/bin/env python3
"""Prices an option that pays 1 if none of five correlated assets leaves a corridor, with a guaranteed bound."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import parabolt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--tolerance", type=float, default=1e-3, help="relative to the price")
parser.add_argument("--picture", default="price.png")
arguments = parser.parse_args()

volatility = np.array([0.16, 0.18, 0.20, 0.22, 0.24])
correlation = 0.3 + 0.7 * np.eye(5)
rate = 0.05

# x_i is ln(S_i / S_i today), and t the time to expiry.
problem = parabolt.Problem(
    dimension=5,
    final_time=0.25,
    domain=np.log([0.8, 1.25]),
    operator={
        "diffusion": correlation * np.outer(volatility, volatility) / 2,
        "drift": volatility**2 / 2 - rate,
        "reaction": rate,
    },
    initial={"factor": 1},
)
solution = parabolt.solve(problem, point=0, tolerance=arguments.tolerance)
section = solution.slice([1, 5], point=0)

if parabolt.rank() == 0:
    print(f"price {solution.value:.6f} +- {solution.value_error_bound:.6f}")
    plt.colorbar(plt.contourf(*np.exp(section.axes), section.values, levels=12), label="price")
    plt.xlabel("first asset, relative to today")
    plt.ylabel("fifth asset, relative to today")
    plt.savefig(arguments.picture)
