"""The paper's finest checkerboard, solved by effcoef and by three finite element packages on its stated mesh.

Times are CPU times. Ours covers the whole command, from the start of Python to its end.
A peer's covers assembly, factorization and the solves, and is the best of its realizations.
Meshes, spaces, load vectors and symbolic analyses that can be kept between realizations are left out of it.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from freefem import run_script

import effcoef as ec
from effcoef.forward.discretization import CHUNK, Problem
from effcoef.forward.solvers import converge, discretize
from effcoef.paper import periodic_cell

COMMAND = Path(sys.executable).with_name("effcoef")
CELLS = 40
PER_CELL = 20
SEED = 1
SHARED = 3
"""The number of realizations that every solver gets."""
CHECKERBOARD = ec.Checkerboard(1 / CELLS)
LOADS = ("nx", "ny")
"""The third uniform load is the mean of these, so the peers are spared it."""


def _values() -> list[np.ndarray]:
    """The conductivities of the realizations that every solver gets, indexed by x and y."""
    return [np.array(CHECKERBOARD.values)[CHECKERBOARD.labels(ec.Box(1, 1), SEED, index)] for index in range(SHARED)]


def reference() -> dict[str, Any]:
    """Converged powers."""
    realizations = [CHECKERBOARD.draw(ec.Box(1, 1), seed=SEED, index=index) for index in range(SHARED)]
    fine = ec.Resolution(divisions=8, modes=14)
    return {"powers": [ec.measure(one, LOADS, resolution=fine).powers.tolist() for one in realizations]}


def effcoef(samples: int) -> dict[str, Any]:
    """The time of the whole command, for each of its realizations."""
    options = f"--eps {CHECKERBOARD.eps} --samples {samples} --workers 1".split()
    subprocess.run([COMMAND, "simulate", "checkerboard", *options], check=True, capture_output=True)
    used = os.times()
    return {"seconds": (used.children_user + used.children_system) / samples}


def solving() -> dict[str, Any]:
    """The time for one more realization in a run, and the same loops' powers on the realizations that the peers get."""
    square = ec.Box(1, 1)
    first = discretize(Problem.of(CHECKERBOARD, square, None, ec.Resolution()))
    solver = converge(first, [CHECKERBOARD.realization(square, 0, 0)], fields=False).result.discretization

    def powers_of(count: int) -> np.ndarray:
        return solver.solve([CHECKERBOARD.realization(square, SEED, k) for k in range(count)], fields=False).powers

    powers = powers_of(CHUNK)
    start = time.process_time()
    later = powers_of(25 * CHUNK)
    seconds = (time.process_time() - start) / len(later)
    return {"seconds": seconds, "powers": [np.diag(matrix)[: len(LOADS)].tolist() for matrix in powers[:SHARED]]}


def first_ever(samples: int) -> dict[str, Any]:
    """The whole command after a new installation, when the loops have to be compiled."""
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        return effcoef(samples)


def single(kind: str, cells: int) -> dict[str, Any]:
    """One solve from nothing."""
    material = (
        ec.Periodic(periodic_cell, 1 / cells) if kind == "periodic" else ec.Checkerboard(1 / cells).draw(ec.Box(1, 1))
    )
    start = time.process_time()
    ec.measure(material)
    return {"seconds": time.process_time() - start}


class LogNormal:
    """Cells whose logarithms have the standard deviation 0.5."""

    def draw(self, specimen: ec.Box, *, seed: int, index: int) -> ec.Pixels:
        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[index]))
        return ec.Pixels(8 * random.lognormal(0, 0.5, (CELLS, CELLS)))


def either(is_log_normal: bool, samples: int) -> dict[str, Any]:
    """A process's first `measure`, with its check: of the mean of many realizations, or of one as an image."""
    law = LogNormal() if is_log_normal else CHECKERBOARD
    measure = ec.measure  # Importing it is not timed.
    start = time.process_time()
    if samples == 1:
        measured = measure(law.draw(ec.Box(1, 1), seed=SEED, index=0))
    else:
        measured = measure(law, samples=samples, seed=SEED, workers=1, progress=False)
    return {"seconds": time.process_time() - start, "error": measured.error}


def scikit_fem() -> dict[str, Any]:
    """With SuperLU in its symmetric mode."""
    import skfem
    from scipy.sparse.linalg import splu
    from skfem.helpers import dot, grad

    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, CELLS * PER_CELL + 1)] * 2)
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=1)
    cell = tuple((CELLS * mesh.p[:, mesh.t].mean(axis=1)).astype(int))
    fluxes = [skfem.LinearForm(lambda v, w, k=k: w.n[k] * v).assemble(basis.boundary()) for k in range(2)]
    loads = np.transpose(fluxes)[1:]  # The first node is held at zero.
    stiffness = skfem.BilinearForm(lambda u, v, w: w.a * dot(grad(u), grad(v)))
    times = []
    powers = []
    for values in _values():
        start = time.process_time()
        matrix = stiffness.assemble(basis, a=values[cell][:, None])
        factor = splu(
            matrix[1:, 1:].T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        powers.append((loads * factor.solve(loads)).sum(axis=0).tolist())
        times.append(time.process_time() - start)
    return {"seconds": min(times), "powers": powers}


def ngsolve() -> dict[str, Any]:
    """With its sparse Cholesky, ordered once and only refactored."""
    import ngsolve as ng
    from ngsolve.meshes import MakeStructured2DMesh

    ng.SetNumThreads(1)
    mesh = MakeStructured2DMesh(quads=False, nx=CELLS * PER_CELL, ny=CELLS * PER_CELL, flip_triangles=True)
    space = ng.H1(mesh, order=1)
    coefficient = ng.GridFunction(ng.L2(mesh, order=0))
    centres = mesh.ngmesh.Coordinates()[mesh.ngmesh.Elements2D().NumPy()["nodes"][:, :3] - 1].mean(axis=1)
    cell = tuple((CELLS * centres[:, :2].T).astype(int))
    v = space.TestFunction()
    form = ng.BilinearForm(space, symmetric=True)
    form += ng.BFI("laplace", coef=coefficient)
    loads = [ng.LinearForm(ng.specialcf.normal(2)[k] * v * ng.ds).Assemble().vec for k in range(2)]
    free = space.FreeDofs()
    solution = ng.GridFunction(space).vec
    free[0] = False
    times = []
    powers: list[list[float]] = []
    inverse = None
    for values in _values():
        start = time.process_time()
        coefficient.vec.FV().NumPy()[:] = values[cell]
        form.Assemble()
        if inverse is None:
            inverse = form.mat.Inverse(free, inverse="sparsecholesky")
        else:
            inverse.Update()
        powers.append([])
        for load in loads:
            solution.data = inverse * load
            powers[-1].append(ng.InnerProduct(solution, load))
        times.append(time.process_time() - start)
    return {"seconds": min(times), "powers": powers}


def freefem() -> dict[str, Any]:
    """With CHOLMOD. Its default sparse solver gives wrong energies on a symmetric matrix."""
    definitions = f"int cells = {CELLS}, perCell = {PER_CELL}, boards = {SHARED};"
    return run_script("board.edp", definitions, _values())
