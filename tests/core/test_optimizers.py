import numpy as np
import pytest

import effcoef as ec
from effcoef.core.elements import Physics
from effcoef.core.model import Unknowns
from effcoef.core.optimizers import Settings, armijo_step, gauss_newton
from effcoef.inverse.noise import Noise
from effcoef.inverse.objective import Objective


@pytest.mark.parametrize("step, accepted", [(0.35, 0.35), (0.4, 0.4), (0.42, 0.21), (0.5, 0.25)])
def test_armijos_rule_asks_for_a_tenth_of_the_promised_gain(step, accepted):
    """A rod with the energy of conductivity 1 has the relative misfit (1/a - 1)². At a = 0.8 its slope is -25/32.

    Steps of 0.35, 0.4, 0.42 and 0.5 gain 17%, 11%, 9% and 2% of what that promises.
    """
    rod = ec.Measurements("nx", -0.5, specimen=ec.Box(1))
    misfit = Objective(Noise.of(rod), Unknowns(Physics(1))).near()
    _, length = armijo_step(misfit, misfit(np.array([0.8])), step * 32 / 25)
    assert length * 25 / 32 == pytest.approx(accepted)


@pytest.mark.parametrize("seed", range(5))
def test_gauss_newton_does_not_chase_the_rounding_of_its_solves(seed, monkeypatch):
    """On a long, thin and anisotropic solid, rounding moves the powers by 1e-7, which is above the tolerance."""
    random = np.random.default_rng(seed)
    misfit = Objective(Noise.of(ec.measure([[3, 1], [1, 2]])), Unknowns(Physics(2))).near()
    exact = misfit.model.powers
    solves = []

    def rounded(theta):
        solves.append(theta)
        powers, jacobian = exact(theta)
        return powers * (1 + 1e-7 * random.normal(size=powers.shape)), jacobian

    monkeypatch.setattr(misfit.model, "powers", rounded)
    run = gauss_newton(misfit, misfit(np.array([1.0, 0, 1])), Settings(tolerance=1e-8, iterations=200, cutoff=1e-4))
    assert run.converged and len(solves) <= 10
    assert run.point.theta == pytest.approx([3, 1, 2], rel=1e-5)
