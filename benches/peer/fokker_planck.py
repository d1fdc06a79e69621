"""Usage: fokker_planck.py dumbbell | fokker_planck.py MATRIX.npy POINTS.npy

Solves a density with fpcross and its default settings, and prints JSON: its processor seconds, and the dumbbell's two
stresses, or the values at some points of the Ornstein-Uhlenbeck density with the drift -MATRIX x.
"""

import json
import sys
import time

import numpy as np
from fpcross import EquationDum, EquationOUP, FPCross


def main(arguments: list[str]) -> None:
    is_dumbbell = arguments == ["dumbbell"]
    if is_dumbbell:
        equation = EquationDum()
    else:
        matrix = np.load(arguments[0])
        equation = EquationOUP(d=len(matrix))
        equation.set_coef_rhs(matrix)
    equation.init()
    solver, start = FPCross(equation, with_log=False), time.process_time()
    solver.solve()
    seconds = time.process_time() - start
    values = [equation.eta_list[-1], equation.psi_list[-1]] if is_dumbbell else solver.get(np.load(arguments[1]))
    print(json.dumps({"seconds": seconds, "values": [float(value) for value in values]}))


if __name__ == "__main__":
    main(sys.argv[1:])
