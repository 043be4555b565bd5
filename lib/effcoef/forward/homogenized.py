"""The result of `homogenize`, and its report."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..core.tensors import Array, upper
from ..meshes.error_control import Used
from ..support.display import Report, Section, Table, entry_names

BOUNDARIES = {
    "periodic": "Periodic boundary conditions: the image is taken as the cell of a periodic material.",
    "plates": "Mixed boundary conditions, as between two plates: along each axis in turn, two opposite faces are at "
    "fixed potentials and the others are insulated. This gives the homogenized tensor's diagonal only if the "
    "texture runs along the axes: an oblique texture gives lower values, however large the image.",
}
ONE_SPECIMEN = (
    "The result describes this image. If the image is cut from a random material, the result differs from that "
    "material's homogenized tensor by a statistical error."
)
SHOWN_AS_ZERO = 1e-9
"""An entry below this share of the largest is only rounding."""
MOST_SHOWN_PHASES = 20


@dataclass(frozen=True, eq=False)
class FluxSlice:
    """A plane through the middle of an image, with the flux under a unit mean gradient."""

    axes: tuple[int, int]
    """The two axes in the plane."""
    gradient: Array
    """The gradient's direction, shape (d,)."""
    lengths: Array
    """The plane's two sides."""
    conductivity: Array
    """The mean principal value in each pixel, indexed along the two axes."""
    flux: Array
    """Its mean in each part of a split pixel, shape (d, ., .)."""


@dataclass(frozen=True, eq=False, repr=False)
class Homogenized(Report):
    """The homogenized tensor A★ of a periodic cell or an image, with its bounds.

    Attributes
    ----------
    coefficient
        A★. With mixed boundary conditions (``"plates"``), the diagonal matrix of the conductivities along the axes.
        If the texture is oblique to the axes, these are lower than the diagonal of A★.
    error
        An estimate of the tensor's relative discretization error. For conduction in an image it is a guaranteed bound.
        For conduction in a function of one or two dimensions, it is the distance from a lower bound, plus estimates of
        the errors of quadrature and of curved edges.
    voigt
        The Voigt bound: the arithmetic mean of the coefficient, which is an upper bound on A★.
    reuss
        The Reuss bound: the harmonic mean, a lower bound. For ``"plates"``, use 1 over the diagonal of its inverse.
    lower
        For conduction in an image, a guaranteed lower bound on A★; otherwise None.
    upper
        The matching upper bound. The geometric mean of `lower` and `upper` is `coefficient`.
        Both hold for the voxels as given, and do not cover the error of imaging the real material.
        All four bounds are tensors, which hold in every direction. The report derives bounds on each entry from them.
    fractions
        For an image, the volume fraction of each phase, by its level, range or colour. None above 10,000 phases.
    boundary
        The boundary conditions that were used: ``"periodic"``, or ``"plates"`` for mixed boundary conditions.
    discretization
        What was used: the `solver`, the `degree` and the number of `unknowns`.
    warnings
        One message for each reason why the result may be unreliable.
    """

    coefficient: Array
    error: float
    voigt: Array
    reuss: Array
    _: KW_ONLY
    discretization: Used
    lower: Array | None = None
    upper: Array | None = None
    fractions: dict[str, float] | None = None
    boundary: str = "periodic"
    warnings: tuple[str, ...] = ()
    _advice: tuple[str, ...] = ()
    """Those of the warnings that `error` already expresses. They are listed, but not issued."""
    _heading: str = ""
    _slice: FluxSlice | None = None

    def _sections(self) -> Iterator[Section]:
        if self._heading:
            yield self._heading
        if self.fractions:
            yield _fractions_line(self.fractions)
        yield self._table()
        error = f"Relative discretization error: {self.error:.1e}"
        if self.lower is not None:
            error += ". The bounds hold for the voxels as given, and do not cover the error of imaging the material."
        yield error
        yield f"Solver: {self.discretization}"
        if self._heading:  # Only an image has one.
            yield ONE_SPECIMEN

    def _table(self) -> Table:
        matrices = {"coefficient": self.coefficient}
        if self.lower is not None and self.upper is not None:
            matrices["lower"], matrices["upper"] = _entry_bounds(self.lower, self.upper)
        matrices["Reuss bound"], matrices["Voigt bound"] = _entry_bounds(self.reuss, self.voigt)
        is_diagonal = self.boundary == "plates"
        if is_diagonal and self.reuss.any():  # Insulated sides allow a uniform flux only along the axis.
            matrices["Reuss bound"] = np.diag(1 / np.linalg.inv(self.reuss).diagonal())
        size = len(self.coefficient)
        shown = upper(np.eye(size) if is_diagonal else np.ones((size, size))) > 0
        columns = {"entry": np.array(entry_names(size))[shown]}
        for name, matrix in matrices.items():
            entries = upper(matrix)[shown]
            columns[name] = np.where(abs(entries) > SHOWN_AS_ZERO * matrix.max(), entries, 0.0)
        return Table(columns, digits=6)


def _entry_bounds(below: Array, above: Array) -> tuple[Array, Array]:
    """The least and the greatest value of each entry of a tensor that lies between two others in every direction.

    With G = above - below, entry ij is within √(G_ii G_jj) / 2 of the two's mean. On the diagonal that gives their own
    entries. Off it, their own entries bound nothing, and may even come in the wrong order.
    """
    gap = above - below
    widths = np.maximum(gap.diagonal(), 0)
    margin = (np.sqrt(np.outer(widths, widths)) - gap) / 2
    return below - margin, above + margin


def _fractions_line(fractions: dict[str, float]) -> str:
    if len(fractions) > MOST_SHOWN_PHASES:
        lowest, *_, highest = fractions
        return f"Phases: {len(fractions):,}, from level {lowest} to level {highest}."
    shares = [f"{100 * share:.3g}% of level {name}" for name, share in fractions.items()]
    return f"Phases: {', '.join(shares)}."
