"""The method on `core` alone. test_alone.py runs this beside a copy of that folder, and reads what it prints."""

import json
import sys

import numpy as np

sys.modules["effcoef"] = None  # Any import of the package now fails.

from core.elements import Physics  # noqa: E402
from core.experiments import AssembledSolver, Tally, chunks, coefficient_field, homogenized_tensor  # noqa: E402
from core.loads import steklov_loads  # noqa: E402
from core.materials import Checkerboard, Periodic  # noqa: E402
from core.measurements import Measurements, Pairs  # noqa: E402
from core.misfits import Misfit, compared  # noqa: E402
from core.model import Model, Unknowns  # noqa: E402
from core.optimizers import Settings, descent, gauss_newton  # noqa: E402
from core.space import Space  # noqa: E402
from core.specimens import SQUARE  # noqa: E402

PLANE = Physics(2)
PAIRS = Pairs.of(steklov_loads(5))
SMOOTH = Space(SQUARE, PLANE, SQUARE.mesh(4), order=4)


def cell(y):
    s = np.sin(2 * np.pi * y[0]) + np.sin(2 * np.pi * y[1])
    return [[22 + 10 * s, 0], [0, 12 + 2 * s]]


def measured(material, divisions, samples=1, seed=0):
    solver = AssembledSolver(material, Space(SQUARE, PLANE, SQUARE.mesh(divisions, linear=True), 1), PAIRS.loads)
    tally = Tally.empty(PAIRS)
    for indices in chunks(0, samples):
        tally = tally.plus(PAIRS, *solver.run(seed, indices, fields=True))
    return Measurements._of_powers(tally.mean, PAIRS, fields=solver.samples(tally.state / samples, "boundary"))


def fitted(data, strategy, mean="domain", spectral=False, optimizer=gauss_newton):
    model = Model(SMOOTH, PAIRS, Unknowns(PLANE))
    misfit = Misfit(model, compared(model, data, strategy, mean, spectral), spectral)
    run = optimizer(misfit, misfit(np.array([16.0, 0, 10])), Settings(1e-5, 5000, 1e-4))
    assert run.converged
    return run.point.theta.tolist()


periodic = measured(Periodic(cell, 0.3), divisions=90)  # 27 to a period
board = measured(Checkerboard(0.25), divisions=48, samples=40, seed=2)
results = {strategy: fitted(periodic, strategy) for strategy in ("ME", "MS", "MV")}
results["descent"] = fitted(periodic, "MS", optimizer=descent)
results["supremum"] = fitted(periodic, "MS", spectral=True)
results["homogenized"] = homogenized_tensor(SMOOTH, coefficient_field(Periodic(cell, 1), SMOOTH)).tolist()
results["board energies"] = board.energies.tolist()
results["board MV"] = fitted(board, "MV", mean="boundary")
print(json.dumps(results))
