"""The method on `core` alone. test_alone.py runs this beside a copy of that folder, and reads what it prints."""

import json
import sys

import numpy as np

sys.modules["effcoef"] = None  # Any import of the package now fails.

from core.data import Pairs  # noqa: E402
from core.elements import Physics  # noqa: E402
from core.experiments import RunningMoments, coefficient_field, homogenized_tensor, sampled_fields, solve_neumann  # noqa: E402
from core.loads import steklov_loads  # noqa: E402
from core.materials import Periodic, PiecewiseConstant  # noqa: E402
from core.misfits import Energies, Misfit, Potentials  # noqa: E402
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


def checkerboard(seed, index):
    random = np.random.default_rng(np.random.SeedSequence([seed], spawn_key=(index,)))
    return PiecewiseConstant((random.random((4, 4)) >= 0.5).astype(int), np.reshape([4.0, 16.0], (2, 1, 1)), 0.25)


def measured(realizations, divisions):
    """The mean energies, and the mean potentials."""
    space = Space(SQUARE, PLANE, SQUARE.mesh(divisions, linear=True), 1)
    moments = RunningMoments.empty(PAIRS)
    for material in realizations:
        unknowns = solve_neumann(material, space, PAIRS.loads)
        powers = space.load_vectors(PAIRS.loads).T @ unknowns
        moments = moments.plus(PAIRS, powers[None], unknowns)
    return -moments.mean.diagonal() / 2, sampled_fields(space, moments.state / moments.done)


def fitted(data, name, mean="domain", spectral=False, optimizer=gauss_newton):
    energies, fields = data
    model = Model(SMOOTH, PAIRS, Unknowns(PLANE))
    strategy = Energies(PAIRS, energies) if name == "ME" else Potentials(model, fields, name, mean, spectral)
    misfit = Misfit(model, strategy, spectral)
    run = optimizer(misfit, misfit(np.array([16.0, 0, 10])), Settings(1e-5, 5000, 1e-4))
    assert run.converged
    return run.point.theta.tolist()


periodic = measured([Periodic(cell, 0.3)], divisions=90)  # 27 to a period
board = measured([checkerboard(2, index) for index in range(40)], divisions=48)
results = {strategy: fitted(periodic, strategy) for strategy in ("ME", "MS", "MV")}
results["descent"] = fitted(periodic, "MS", optimizer=descent)
results["supremum"] = fitted(periodic, "MS", spectral=True)
results["homogenized"] = homogenized_tensor(SMOOTH, coefficient_field(Periodic(cell, 1), SMOOTH)).tolist()
results["board energies"] = board[0].tolist()
results["board MV"] = fitted(board, "MV", mean="boundary")
print(json.dumps(results))
