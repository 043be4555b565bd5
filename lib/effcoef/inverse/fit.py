"""The result of a fit, and its report in words and tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.special import stdtrit

from ..core.checks import InputError, finite
from ..core.loads import load_name, physics_of
from ..core.model import Unknowns, bernstein
from ..core.specimens import Box, Specimen
from ..core.tensors import Array, upper
from ..measurements import Measurements
from ..meshes.error_control import Used
from ..meshes.shapes import Disk, Meshed, Polygon
from ..support.display import Report, Section, Table, counted
from . import boundary_layer, harmonic_loads
from .objective import unknown_names

ROUNDING = 1e-9
"""An entry below this share of the largest is shown as 0."""
MOST_RESIDUALS = 40
WORST_RESIDUALS = 10
"""Of a longer list of residuals, only this many are shown."""
MOST_NAMED = 6
"""More unseen directions than this are only counted."""
NEGLIGIBLE = 0.02
"""An entry with less weight than this is left out of a combination's name."""
BOXES = {1: "an interval", 2: "a rectangle", 3: "a box"}
LONGEST_NAME = 48
"""A row whose formulas are longer than this is called as warnings call it."""
SIEMENS = {"conductivity": "S/m", "sheet conductance": "S"}
SI_UNITS = {
    "conductivity": "SI units, such as S/m or W/(m K)",
    "sheet conductance": "SI units, such as S or W/K",
    "stiffness": "Pa",
    "membrane stiffness": "N/m",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Report):
    """An effective tensor, and how well the measurements determine it.

    Attributes
    ----------
    coefficient
        The fitted tensor, or for a graded material the grid of its control tensors. If a plane specimen was given no
        thickness, the tensor is a sheet conductance: the conductivity times the thickness.
    converged
        Whether the optimizer reached a minimum at a positive definite tensor.
    amplification
        The noise amplification: the tensor's rms relative error, divided by the measurements' relative noise.
    sensitivity
        Each entry's standard deviation, divided by the relative noise. It is infinite for an undetermined entry.
    std
        The entries' standard deviations, in the shape of `coefficient`, or None if the noise is unknown. They cover the
        noise, stated or estimated, with any correlations, and any other error that the residuals show. Only with
        ``bulk=True`` do they cover the statistical error of one random specimen, and the bias from a finite ε.
    covariance
        The covariance of the tensor's upper triangle, or None if the noise is unknown.
    residuals
        (model - measured) / measured for each measurement. For MS, MV and the supremum, the relative norm of each
        column of the residual matrix.
    unseen
        The undetermined directions: changes of the tensor that leave every measurement unchanged, to first order.
    twin
        The second solution: another tensor that fits equally well, or None if none was found.
    contact
        The electrodes' contact resistance, if it was fitted.
    bias
        With the boundary-layer correction (``wall=True``), an estimate of the remaining relative bias, in the norm of
        `tensor_error`; otherwise None. It covers neither noise nor the statistical error of one random specimen.
    wall
        With the boundary-layer correction, the fraction of each measurement that is due to the layer; otherwise None.
    history
        The tensor at each iteration, the start included.
    misfits
        The squared norm of the weighted residual at each iteration. For ``misfit="sup"`` this is Ψ², the square of the
        paper's supremum. For ``"relative"`` the weights change during the fit, so the values need not decrease.
    error
        An estimate of the tensor's relative discretization error, including that of simulated measurements. It is None
        if a resolution was given, if no minimum was found, or if either part of the error could not be bounded.
    discretization
        What solved the effective model: the `solver`, the `degree` and the number of `unknowns`.
    warnings
        One message for each reason why the result may be unreliable.
    measurements
        The measurements that were fitted.
    """

    coefficient: Array
    converged: bool
    amplification: float
    sensitivity: Array
    std: Array | None
    covariance: Array | None
    residuals: Array
    unseen: Array
    twin: Array | None
    contact: float | None
    bias: float | None = None
    wall: Array | None = None
    history: Array
    misfits: Array
    error: float | None = None
    discretization: Used
    warnings: tuple[str, ...]
    measurements: Measurements
    _unknowns: Unknowns
    _left_out: Array
    """Which measurements had no weight."""
    _dof: Array | float = np.inf
    """The degrees of freedom of each entry's std."""
    _components: tuple[str, ...] = ()
    """The variance components that the residuals show."""
    _notes: tuple[str, ...] = ()
    """What the intervals cover, in sentences."""
    _is_homogenized: bool = False
    _with_cross_terms: bool = False

    @property
    def residual(self) -> float:
        """The root mean square of the relative residuals, without any measurements that were left out."""
        kept = self.residuals[~self._left_out] if self._left_out.any() else self.residuals
        return float(np.sqrt(np.mean(kept**2)))

    @property
    def material(self) -> Any:
        """The fit as a material for `solve` or `measure`: the tensor, or for a graded material a function of x."""
        degrees = self._unknowns.degrees
        if degrees is None:
            return self.coefficient.copy()
        controls = self.coefficient.reshape(-1, *self.coefficient.shape[-2:]).copy()
        specimen = self.measurements.specimen
        return lambda x: np.einsum("kij,k...->ij...", controls, bernstein(specimen, degrees, np.asarray(x)))

    @property
    def resistivity(self) -> Array | None:
        """The inverse of a constant conductivity; otherwise None."""
        if self._unknowns.physics.elastic or self._unknowns.degrees is not None:
            return None
        return np.linalg.inv(self.coefficient)

    @property
    def sheet_resistance(self) -> float | None:
        """1 / (t √det A) for a constant conductivity in a sheet of thickness t; otherwise None."""
        specimen = self.measurements.specimen
        if specimen.dimension != 2 or self.resistivity is None or np.linalg.eigvalsh(self.coefficient)[0] <= 0:
            return None
        return float(1 / (specimen.thickness * np.sqrt(np.linalg.det(self.coefficient))))

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and the upper end of each entry's confidence interval, at the confidence `level`."""
        if self.std is None:
            raise InputError("Intervals need a noise level. Give the measurements a std, or fit with noise=0.02, say.")
        if not 0 < finite(level, "level") < 1:
            raise InputError(f"level must lie between 0 and 1, not {level:g}.")
        half = stdtrit(self._dof, (1 + level) / 2) * self.std
        return self.coefficient - half, self.coefficient + half

    def principal(self) -> tuple[Array, Array]:
        """The principal values, largest first, and their unit axes as rows, each with its largest entry positive."""
        values, vectors = np.linalg.eigh(self.coefficient)
        axes = vectors.mT[..., ::-1, :]
        largest_parts = np.take_along_axis(axes, abs(axes).argmax(axis=-1, keepdims=True), axis=-1)
        return values[..., ::-1], axes * np.sign(largest_parts)

    def _sections(self) -> Iterator[Section]:
        """The report, from what was read to the outcome."""
        yield summary(self.measurements, self._with_cross_terms)
        yield from units(self.measurements)
        yield _entries(self)
        if self.std is not None and not self._is_homogenized:
            errors = "independent" if self.measurements.correlation is None else "correlated"
            yield f"The intervals cover {errors} measurement noise, not the bias from a finite microstructure."
        yield from self._notes
        if not self._is_homogenized:
            yield from _scope(self)
        if self.resistivity is not None:
            yield _principal(self)
        is_electrical = self.measurements.probes is not None or self.measurements.fit_cross
        if is_electrical and self.sheet_resistance is not None:
            yield _sheet_resistance(self, self.sheet_resistance)
        if self.contact is not None:
            yield f"Contact resistance: {self.contact:.4g}"
        if len(self.residuals) == len(self.measurements):
            yield _residuals(self)
        yield _outcome(self)


def _entries(fit: Fit) -> Table:
    def shown(tensors: Array) -> Array:
        return upper(np.where(abs(tensors) < ROUNDING * fit.coefficient.max(), 0, tensors)).ravel()

    columns: dict[str, Any] = {"entry": unknown_names(fit._unknowns), "value": shown(fit.coefficient)}
    if fit.std is not None:
        low, high = fit.interval()
        columns["std"] = shown(fit.std)
        columns["95% from"] = shown(low)
        columns["to"] = shown(high)
    return Table(columns, digits=6)


def _scope(fit: Fit) -> Iterator[str]:
    """What a fit describes, and how to get from there to the homogenized tensor."""
    measured = fit.measurements
    if fit.bias is not None and fit.wall is not None:
        yield _layer(fit, fit.bias, fit.wall)
    physics = fit._unknowns.physics
    advice = []
    if fit._unknowns.degrees is None and not measured._is_mean and not harmonic_loads.obstacle(physics):
        advice.append("--bulk (bulk=True) for one specimen of a random material")
    if fit._unknowns.degrees is None and fit.wall is None and not boundary_layer.obstacle(measured.specimen, physics):
        advice.append("--wall (wall=True), the boundary-layer correction, for a periodic specimen or a mean of many")
    subject = (
        "the mean of specimens of this size (the intervals cover its statistical error)"
        if measured._is_mean
        else "this specimen"
    )
    line = f"The result describes {subject}, and may differ from the homogenized tensor."
    yield f"{line} To estimate that tensor, design and fit with {', or with '.join(advice)}." if advice else line


def _layer(fit: Fit, bias: float, shares: Array) -> str:
    """What the boundary layer held, and the bias that is left."""
    sentences = [
        f"The boundary layer makes up {np.sqrt(np.mean(shares**2)):.2%} of the energies (rms), and is corrected for."
    ]
    if np.isfinite(bias):
        sentences.append(f"The remaining bias from the microstructure is estimated at {bias:.2%} of the tensor.")
    if fit.std is None:
        sentences.append("No noise level was given, so any noise in the data inflates this estimate.")
    return " ".join(sentences)


def _principal(fit: Fit) -> Table:
    values, axes = fit.principal()
    directions = ["(" + ", ".join(f"{part:z.4f}" for part in axis) + ")" for axis in axes]
    inverse = "sheet resistance" if is_sheet(fit.measurements.specimen) else "resistivity"
    return Table({"principal value": values, inverse: 1 / values, "axis": directions}, digits=6)


def _sheet_resistance(fit: Fit, value: float) -> str:
    text = f"Sheet resistance: {value:.6g}"
    if fit.covariance is None or not np.isfinite(fit.covariance).all():
        return text
    # δ log R = -½ tr(A⁻¹ δA), in which the entry off the diagonal counts twice.
    gradient = -value / 2 * upper(np.linalg.inv(fit.coefficient)) * [1, 2, 1]
    variance = float(gradient @ fit.covariance @ gradient)
    return f"{text}, with a standard deviation of {abs(variance) ** 0.5:.3g}"


def _residuals(fit: Fit) -> Table:
    rows = np.arange(len(fit.residuals))
    heading = "residual"
    if len(rows) > MOST_RESIDUALS:
        rows = np.argsort(-abs(fit.residuals), kind="stable")[:WORST_RESIDUALS]
        heading = f"residual ({WORST_RESIDUALS} largest)"
    names = row_names(fit.measurements)
    label = "load" if fit.measurements.probes is None else "load, probe"
    return Table({label: [names[k] for k in rows], heading: [f"{fit.residuals[k]:+z.2%}" for k in rows]})


def _outcome(fit: Fit) -> str:
    steps = counted(len(fit.history) - 1, "iteration")
    sentences = [f"Relative rms residual {fit.residual:.2%}.", f"Noise amplification {fit.amplification:.3g}."]
    if fit.error is not None:
        sentences.append(f"Discretization error {fit.error:.0e}.")
    sentences.append(f"Converged in {steps}." if fit.converged else f"Not converged after {steps}.")
    return " ".join(sentences)


def summary(measured: Measurements, with_cross_terms: bool = False) -> str:
    """What was read, in a line, so that a wrong specimen or a lost row is seen at once."""
    count = counted(len(measured), "measurement" if measured.probes is None else "reading")
    if measured.fit_cross or with_cross_terms:
        count += ", with their cross terms,"
    return f"{count} on {described(measured.specimen)}."


def quantity(measured: Measurements) -> str:
    """What a tensor that is fitted to the measurements is."""
    specimen = measured.specimen
    is_elastic = physics_of(measured._pairs.loads, specimen).elastic
    if is_sheet(specimen):
        return "membrane stiffness" if is_elastic else "sheet conductance"
    return "stiffness" if is_elastic else "conductivity"


def is_sheet(specimen: Specimen) -> bool:
    """Whether a specimen is plane and was given no thickness."""
    return specimen.dimension == 2 and not specimen._has_thickness


def units(measured: Measurements) -> Iterator[str]:
    """What the tensor is if there is no thickness, and its units if the measurements came from a file."""
    name = quantity(measured)
    if is_sheet(measured.specimen):
        yield f"With no thickness given, the tensor is a {name}: the material's coefficient times the thickness."
    if measured._provenance:
        is_electrical = measured.probes is not None or measured.fit_cross
        unit = f"{SIEMENS[name]}, and resistances in Ω" if is_electrical and name in SIEMENS else SI_UNITS[name]
        yield f"Units assumed: {measured._provenance.units}; lengths in m. The tensor is in {unit}."


def described(specimen: Specimen) -> str:
    """A specimen in words, such as "a disk (2D) of radius 0.15, thickness 0.016, with 32 electrodes"."""
    size = "size " + " by ".join(f"{side:.6g}" for side in specimen.extent)
    if isinstance(specimen, Disk):
        size = f"radius {specimen.radius:.6g}"
    text = f"{_kind(specimen)} ({specimen.dimension}D) of {size}"
    if specimen.dimension == 2 and specimen._has_thickness:
        text += f", thickness {specimen.thickness:.6g}"
    if specimen.electrodes:
        noun = "point contact" if specimen.electrodes.widths is None else "electrode"
        text += f", with {counted(len(specimen.electrodes), noun)}"
    return text


def _kind(specimen: Specimen) -> str:
    if isinstance(specimen, Box):
        return BOXES[specimen.dimension]
    if isinstance(specimen, Polygon):
        holes = f" and {counted(len(specimen.holes), 'hole')}" if specimen.holes else ""
        return f"a polygon with {len(specimen.vertices)} corners{holes}"
    if isinstance(specimen, Meshed):
        return f"a mesh with {counted(len(specimen.cells), 'cell')}"
    return "a disk"


def row_names(measured: Measurements) -> list[str]:
    """Each row's load, and its probe if it has one."""
    names = [load_name(load) for load in measured.loads]
    if measured.probes is not None:
        names = [f"{name}, {load_name(probe)}" for name, probe in zip(names, measured.probes, strict=True)]
    return [name if len(name) <= LONGEST_NAME else measured._named([k]) for k, name in enumerate(names)]


def span_in_words(unknowns: Unknowns, directions: Array) -> str:
    """Name the span of some changes of θ (columns), in as few entries as it allows."""
    if directions.shape[1] > MOST_NAMED:
        return f"{directions.shape[1]} combinations of the entries"
    entries = unknowns.spread @ directions[: unknowns.count]
    rows = np.vstack([entries, directions[unknowns.count :]]).T
    # Row reduction gives each combination one leading entry, which the others lack.
    leading = np.sort(linalg.qr(rows, mode="r", pivoting=True)[1][: len(rows)])
    reduced = np.linalg.solve(rows[:, leading], rows)
    names = [*unknown_names(unknowns), "the contact resistance"]
    return " and ".join(_combination(row, names) for row in reduced)


def _combination(weights: Array, names: list[str]) -> str:
    """A weighted sum in words, such as "A12" or "the combination A11 - 0.5 A22"."""
    kept = np.flatnonzero(abs(weights) > NEGLIGIBLE)
    if len(kept) == 1:
        return names[kept[0]]
    terms = []
    for k in kept:
        sign = "+" if weights[k] * weights[kept[0]] > 0 else "-"
        size = f"{abs(weights[k]):.2g}"
        terms.append(f"{sign} {names[k]}" if size == "1" else f"{sign} {size} {names[k]}")
    return "the combination " + " ".join(terms).removeprefix("+ ")


def in_one_line(unknowns: Unknowns, theta: Array) -> str:
    values = upper(unknowns.tensors(theta)).ravel()
    return ", ".join(f"{name} = {value:.4g}" for name, value in zip(unknown_names(unknowns), values, strict=True))
