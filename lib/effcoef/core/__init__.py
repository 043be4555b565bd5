"""The method of Le Bris, Legoll and Ruget, whole. It imports only itself, NumPy, SciPy and scikit-fem.

The rest of effcoef stands on this code, and plugs into it. It is internal: programs use the names in `effcoef`.
Equations are cited by their labels in the book's chapter The inverse problem. Read the files in this order:

The fit, which is the method, and imports neither `materials` nor `experiments`
    `misfits`: what is minimized. The strategies ME, MS and MV, as a sum or a supremum.
    `model`: the uniform material, its energies and their derivatives.
    `optimizers`: the paper's descent, and Gauss-Newton.
    `data`: loads paired with probes, and sampled potentials.
The Neumann problem
    `space`: the solve, K u = G.
    `loads`, `steklov`: the fluxes g, and the paper's choice of them.
    `elements`, `points`: the bilinear form, polynomials on a mesh, and their values anywhere.
    `specimens`: the domain, and its meshes.
The experiment, which stands in for a laboratory
    `materials`: the fine coefficient.
    `experiments`: a material's potentials, Monte Carlo means, and the homogenized tensor to compare with.
To look up
    `checks`, `tensors`: errors, and symmetric matrices.

`effcoef.identify` runs this fit. But a default `effcoef.measure` of a periodic material or a checkerboard runs the fast
solver of `forward/substructuring` in place of `solve_neumann`. That solver has a chapter of its own.

One measurement, through one fit. Paste it into Python::

    import numpy as np

    from effcoef.core.data import Pairs
    from effcoef.core.elements import Physics
    from effcoef.core.experiments import solve_neumann
    from effcoef.core.loads import uniform_loads
    from effcoef.core.materials import Periodic
    from effcoef.core.misfits import Energies, Misfit
    from effcoef.core.model import Model, Unknowns
    from effcoef.core.optimizers import Settings, gauss_newton
    from effcoef.core.space import Space
    from effcoef.core.specimens import SQUARE

    def cell(y):
        s = np.sin(2 * np.pi * y[0]) + np.sin(2 * np.pi * y[1])
        return [[22 + 10 * s, 0], [0, 12 + 2 * s]]

    plane = Physics(2)
    loads = uniform_loads()

    fine = Space(SQUARE, plane, SQUARE.mesh(135, linear=True), order=1)
    potentials = solve_neumann(Periodic(cell, eps=0.2), fine, loads)
    powers = fine.load_vectors(loads).T @ potentials
    energies = -powers.diagonal() / 2

    pairs = Pairs.of(loads)
    coarse = Space(SQUARE, plane, SQUARE.mesh(8), order=4)
    model = Model(coarse, pairs, Unknowns(plane))
    misfit = Misfit(model, Energies(pairs, energies), spectral=False)
    start = misfit(np.array([10.0, 0, 10]))
    run = gauss_newton(misfit, start, Settings(tolerance=1e-8, iterations=200, cutoff=1e-4))
    print(model.unknowns.coefficient(run.point.theta).tolist())
"""
