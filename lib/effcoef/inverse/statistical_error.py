"""What a sample that is not uniform does to the data: equation (chance).

It is in the chapter Confidence intervals from one random specimen.

A change δA(x) = L Ξ(x) Lᵀ of the tensor A = LLᵀ moves a datum by ½ ∫ Lᵀ∇u · Ξ Lᵀ∇v, where u and v are the smooth fields
of its load and its probe. A random grain acts as a white noise Ξ.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, sparse

from ..core.data import Pairs
from ..core.model import Model
from ..core.tensors import Array

CELLS = 256
"""The fields are averaged over about so many cells, which tames them at point contacts. More change nothing."""
WALL = 0.65
"""The wall's bias is of the same order as the chance, and counts as a further error of this size beside it."""


def grain_factors(model: Model, pairs: Pairs, theta: Array) -> dict[str, Array]:
    """Matrices F with one row for each datum, such that FFᵀ is the data's covariance.

    ``"trace"`` and ``"shape"`` are the noise in the size of Ξ and in the rest of it, each with a mean over the specimen
    of variance one. ``"trend"`` is what no fine grain makes large: a size that is a quadratic, or a constant rest.
    """
    space = model.space
    points = space.x.reshape(len(space.x), -1)
    shares, averaging = _cells(points, abs(space.basis.dx.ravel()))
    fields = next(model.states(theta)).fields
    strains = np.array([averaging @ (strain @ fields) for strain in space.strains()])  # (components, cells, loads)
    if model.mix is not None:
        strains = strains @ model.mix
    root = np.linalg.cholesky(model.unknowns.tensors(theta).mean(axis=0))
    strains = np.tensordot(root.T, strains, 1)
    driven = strains[..., pairs.drive]
    read = strains[..., pairs.read]

    volume = space.basis.dx.sum() * space.specimen.thickness
    weights = volume * np.sqrt(shares) / 2
    trace, *shapes = (weights * np.einsum("ij,icr,jcr->rc", unit, driven, read) for unit in _units(len(root)))
    mean, *mean_shapes = (factor @ np.sqrt(shares) for factor in (trace, *shapes))
    centres = averaging @ space.specimen.centred(points).T
    factors = {
        "trace": [trace, WALL * mean],
        "shape": shapes or [0 * mean],
        "trend": [trace @ _polynomials(centres, shares), *mean_shapes],
    }
    return {name: _narrow(np.column_stack(columns)) for name, columns in factors.items()}


def _cells(points: Array, weights: Array) -> tuple[Array, sparse.csr_array]:
    """Sort weighted points (d, n) into a grid. Return each cell's share, and the matrix that averages over it."""
    side = (weights.sum() / CELLS) ** (1 / len(points))
    places = ((points - points.min(axis=1, keepdims=True)) // side).astype(int)
    _, cells = np.unique(np.ravel_multi_index(places, places.max(axis=1) + 1), return_inverse=True)
    totals = np.bincount(cells, weights)
    return totals / totals.sum(), sparse.csr_array((weights / totals[cells], (cells, np.arange(len(cells)))))


def _units(size: int) -> list[Array]:
    """The identity, and orthogonal symmetric matrices of the same norm that have no trace."""
    identity = np.eye(size)
    pairs = [np.outer(a, b) + np.outer(b, a) for a, b in combinations_with_replacement(identity, 2)]
    traceless = [(pair - np.trace(pair) * identity / size).ravel() for pair in pairs]
    return [identity, *np.sqrt(size) * linalg.orth(np.transpose(traceless)).T.reshape(-1, size, size)]


def _polynomials(centres: Array, shares: Array) -> Array:
    """Those of degree 1 and 2, as orthonormal columns of mean zero, each value times the root of its cell's share."""
    one = np.ones(len(centres))
    products = [a * b for a, b in combinations_with_replacement([one, *centres.T], 2)]
    return np.linalg.qr(np.sqrt(shares)[:, None] * np.transpose(products))[0][:, 1:]


def _narrow(factor: Array) -> Array:
    """A factor of the same covariance, with no more columns than rows."""
    return linalg.qr(factor.T, mode="r")[0][: len(factor)].T if len(factor) < factor.shape[1] else factor
