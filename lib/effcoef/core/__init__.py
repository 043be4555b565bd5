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
    `elements`: the bilinear form, polynomials on a mesh, and their values anywhere.
    `specimens`: the domain, and its meshes.
The experiment, which stands in for a laboratory
    `materials`: the fine coefficient.
    `experiments`: a material's potentials, Monte Carlo means, and the homogenized tensor to compare with.
To look up
    `checks`, `tensors`: errors, and symmetric matrices.

`effcoef.identify` runs this fit. But a default `effcoef.measure` of a periodic material or a checkerboard runs the fast
solver of `forward/substructuring` in place of `solve_neumann`. That solver has a chapter of its own.
docs/development.md has an example that runs on the core alone.
"""
