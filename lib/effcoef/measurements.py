"""Measurements as users hold them: checked, with their noise and their warnings, and ready to show or write."""

from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .core.checks import InputError, Seed, as_seed, finite, quoted, whole
from .core.data import Pairs, QuadratureField
from .core.loads import Load, listed, load_name, physics_of
from .core.misfits import NEARLY_DEPENDENT, polarization
from .core.specimens import SQUARE, Specimen, require_specimen
from .core.tensors import Array, numbers, orthonormal
from .meshes.error_control import Used
from .meshes.terminals import terminals_of
from .support.display import Report, Section, Table, listing
from .support.findings import Symptom
from .support.quantities import last_places
from .table_writer import table_text

SMALLEST = 1e-100
LARGEST = 1e100
"""Values between these can be squared and inverted without overflow."""
ROUNDED_CORRELATION = 1e-5
"""How far a correlation matrix may be from a true one, as when it was written with six digits."""
SAME_ENERGY = 1e-6
"""Cross terms belong to some energies if their diagonal is this close to those."""
ENOUGH_TO_TELL = 9
"""Among fewer rows, a fit would not show the cause of a contradiction."""
NO_SIZE = (
    "the specimen has no size. Give it in metres with --domain, such as rectangle:0.02,0.01, or square for one of 1 m. "
    "In Python, read with specimen=."
)


@dataclass(frozen=True, eq=False)
class Provenance:
    """What a file says of its rows beyond their values. Each array has one entry for each measurement.

    Attributes
    ----------
    lines
        The row of the file, by which warnings name the measurement.
    energies, last_places
        The energy that was read, and the unit of its last written digit.
    currents
        The current of a reading, or 1 if it is not known.
    std, relative_std
        The standard deviation that was read; and if it was in percent, that fraction.
    units
        In words, the units that the numbers were taken in.
    assumed
        The default specimen, if it stands in for one whose size a table with units needs.
    """

    lines: Array
    energies: Array
    last_places: Array
    currents: Array
    std: Array | None = None
    relative_std: Array | None = None
    units: str = ""
    assumed: Specimen | None = None

    def __getitem__(self, index: Array) -> Self:
        columns: dict[str, Any] = {name: part[index] for name, part in vars(self).items() if type(part) is np.ndarray}
        return replace(self, **columns)


@dataclass(frozen=True, eq=False, repr=False)
class Measurements(Report):
    """The measured energy of each load on a specimen, or four-terminal readings. Index or slice it to keep some rows.

    Parameters
    ----------
    loads
        The Neumann boundary conditions: the flux g through the boundary, as formulas or functions g(x, n).
    energies
        -½∮g u for each load, times the thickness in two dimensions. For a current, ∮g u is the dissipated power.
    specimen
        The specimen that was measured. The default is the unit square.
    probes
        A second load h for each row, whose energy is then -½∮h u(g), of either sign. The load ``"e1-e2"`` with the
        probe ``"e4-e3"`` is a four-terminal reading, for which ∮h u(g) is the resistance (V₄ - V₃)/I.
    std
        The standard deviation of each energy, if known.
    correlation
        The correlation matrix of the energies' errors, if these are not independent. Means over the same realizations,
        for example, have correlated errors.
    samples
        The number of repeats, if `std` was estimated from their scatter. Intervals then use Student's t distribution.
    cross
        The matrix of -½∮g_p u_q, if known, whose off-diagonal entries are the cross terms. The supremum uses it, and so
        does the default misfit if no noise is stated.
    fit_cross
        Whether the cross terms were measured directly, as they are with voltages. Every sum over energies then fits the
        cross terms too, with or without a stated noise.
    fields
        The potential on the ``"boundary"`` and in the ``"domain"``, as ``measure(fields=True)`` records it.
    error
        For simulated energies, an estimate of their relative discretization error.
    discretization
        For simulated energies, what was used: its `solver`, `degree` and number of `unknowns`. No table stores it.
    warnings
        The warnings that arose as the measurements were read or simulated. A fit repeats them.
    """

    # A field of the type `T | Any` takes a list or the like, and keeps it as a T. A type checker sees the T.
    loads: tuple[Load, ...] | Any
    energies: Array | Any
    _: KW_ONLY
    specimen: Specimen = SQUARE
    probes: tuple[Load, ...] | Any = None
    cross: Array | Any = None
    fields: dict[str, QuadratureField] = field(default_factory=dict)
    std: Array | Any = None
    correlation: Array | Any = None
    samples: int | None = None
    fit_cross: bool = False
    error: float | None = None
    discretization: Used | None = None
    warnings: tuple[str, ...] = ()
    _provenance: Provenance | None = None

    def __post_init__(self) -> None:
        require_specimen(self.specimen)
        self._keep("loads", listed(self.loads))
        self._keep("probes", None if self.probes is None else listed(self.probes))
        self._keep("fields", dict(self.fields))
        self._keep("warnings", (self.warnings,) if isinstance(self.warnings, str) else tuple(self.warnings))
        terminals_of(self.specimen).require_readable(self._pairs)
        self._keep("energies", self._checked_energies())
        if self.probes is not None and (self.cross is not None or self.fit_cross or self.fields):
            raise InputError("cross, fit_cross and fields cannot be used with probes. Leave them out, or the probes.")
        if self.cross is not None or self.fit_cross:
            self._keep("cross", self._checked_matrix(self.cross, "cross"))
        if self.std is not None:
            self._keep("std", self._checked_std())
        if self.samples is not None:
            self._keep("samples", whole(self.samples, "samples", 2))
        if self.correlation is not None:
            self._keep("correlation", self._checked_correlation())

    @classmethod
    def _of_powers(cls, powers: Array, pairs: Pairs, probed: bool = False, **others: Any) -> Self:
        """From the matrix of ∮ g_p u_q: equation (energy) of the chapter The inverse problem, made symmetric."""
        energies = -(powers + powers.T) / 4
        loads = [pairs.loads[k] for k in pairs.drive]
        if probed:
            return cls(loads, pairs.pick(energies), probes=[pairs.loads[k] for k in pairs.read], **others)
        return cls(loads, pairs.pick(energies), cross=energies, **others)

    @cached_property
    def _pairs(self) -> Pairs:
        """The load and the probe of each row. Repeats share a load, unless each row has cross terms or fields."""
        is_plain = self.probes is None and self.cross is None and not self.fields
        return Pairs.of(self.loads, self.loads if is_plain else self.probes)

    def __len__(self) -> int:
        return len(self.loads)

    def _keep(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _checked_energies(self) -> Array:
        energies = np.atleast_1d(numbers(self.energies, "The energies"))
        if energies.shape != (len(self),):
            raise InputError(f"There are {len(self)} loads and {energies.size} energies. Give one for each.")
        wrong_sign = self._pairs.own & (energies >= 0)
        if wrong_sign.any():
            k = wrong_sign.argmax()
            raise InputError(
                f"The energy of load {quoted(load_name(self.loads[k]))} is {energies[k]:g}, but an energy -½∮g u is "
                "negative. If these are powers ∮g u, multiply them by -1/2."
            )
        if not energies.any():
            raise InputError("Every reading is 0, which no conductivity explains. Check the wiring and the table.")
        if not SMALLEST < abs(energies).max() < LARGEST or (abs(energies[self._pairs.own]) <= SMALLEST).any():
            raise InputError("The energies' sizes must lie between 1e-100 and 1e100. Change their units.")
        return energies

    def _checked_matrix(self, matrix: Any, name: str) -> Array:
        if np.shape(matrix) != (len(self), len(self)):
            raise InputError(f"{name} must be a {len(self)} by {len(self)} matrix, with one row for each load.")
        return numbers(matrix, name)

    def _checked_std(self) -> Array:
        std = numbers(self.std, "std")
        if std.shape not in ((), (len(self),)) or (std <= SMALLEST).any():
            raise InputError("Give one standard deviation for each energy, each greater than 0, or none at all.")
        return std * np.ones(len(self))

    def _checked_correlation(self) -> Array:
        matrix = self._checked_matrix(self.correlation, "correlation")
        asymmetry = abs(matrix - matrix.T).max()
        off_one = abs(np.diag(matrix) - 1).max()
        negativity = -np.linalg.eigvalsh(matrix)[0] / len(matrix)
        if max(asymmetry, off_one, negativity) > ROUNDED_CORRELATION:
            raise InputError(
                "correlation must be symmetric and positive semidefinite, with ones on its diagonal. "
                "Divide a covariance's entry (i, j) by the standard deviations i and j."
            )
        return (matrix + matrix.T) / 2

    @property
    def powers(self) -> Array:
        """∮g u for each load, or ∮h u(g) for each load and probe."""
        return -2 * self.energies

    @property
    def _is_mean(self) -> bool:
        """Whether these are means over the same realizations, with the errors that those gave."""
        return self.samples is not None and self.correlation is not None

    @cached_property
    def _has_cross_terms(self) -> bool:
        """Whether `cross` goes with these energies, and can tell a fit more than they do.

        It cannot if the energies give the whole matrix, and that is no larger than the tensor, as under uniform loads.
        """
        if self.cross is None or not np.allclose(np.diag(self.cross), self.energies, rtol=SAME_ENERGY, atol=0):
            return False
        _, coordinates = orthonormal(-self.cross, rounding=NEARLY_DEPENDENT)
        if coordinates.shape[1] > physics_of(self.loads, self.specimen).size:
            return True
        system = polarization(coordinates) / self.energies[:, None]
        return bool(np.linalg.matrix_rank(system, rtol=NEARLY_DEPENDENT) < system.shape[1])

    @property
    def _file(self) -> Provenance | None:
        """What the file said, unless a caller has put other rows in the place of its own."""
        return self._provenance if self._provenance and len(self._provenance.lines) == len(self) else None

    @property
    def _relative_std(self) -> Array | None:
        """The fractions of the model's values that `std` stands for, if it is the one that a file gave in percent."""
        file = self._file
        return file.relative_std if file and file.std is not None and np.array_equal(file.std, self.std) else None

    @cached_property
    def _last_places(self) -> Array:
        """The unit of each energy's last written digit. Simulated matrices have none, even where they are round."""
        if self.cross is not None:
            return np.zeros(len(self))
        if self._file and np.array_equal(self._file.energies, self.energies):
            return self._file.last_places
        return last_places(self.energies, or_over=-0.5)

    @cached_property
    def _rounding_std(self) -> Array:
        """The standard deviation that each row has from its last digit.

        Rows that are written alike, as symmetry and reciprocity make them, may have one error. They count as one.
        """
        places = self._last_places
        if not places.any():
            return places
        _, groups, copies = np.unique(np.rint(abs(self.energies) / places), return_inverse=True, return_counts=True)
        return places * np.sqrt(copies[groups] / 12)

    def _named(self, index: Iterable[int]) -> str:
        """Some measurements as every warning calls them: by their rows in the file, or else counted from 1."""
        if self._file:
            return listing("row", self._file.lines[list(index)])
        return listing("measurement", [k + 1 for k in index])

    @property
    def _issued(self) -> list[str]:
        """The warnings that are issued as they arise. The others wait for a fit."""
        return [text for text in self.warnings if len(self) < ENOUGH_TO_TELL or not isinstance(text, Symptom)]

    @property
    def _misdescribed(self) -> str | None:
        """Why no fit on this specimen could be trusted, if there is a reason. A simulated sheet is never too thick."""
        if self._provenance and self.specimen is self._provenance.assumed:
            return f"The table has units, but {NO_SIZE}"
        return terminals_of(self.specimen).too_thick() if self.error is None else None

    @property
    def covariance(self) -> Array | None:
        """The energies' covariance, from `std` and `correlation`; None if the noise is unknown."""
        if self.std is None:
            return None
        correlation = np.eye(len(self)) if self.correlation is None else self.correlation
        return correlation * np.outer(self.std, self.std)

    def __getitem__(self, which: int | slice | Iterable[int]) -> "Measurements":
        chosen = list(which) if isinstance(which, Iterable) else which
        index = np.atleast_1d(np.arange(len(self))[chosen])
        return replace(
            self,
            loads=[self.loads[k] for k in index],
            energies=self.energies[index],
            probes=None if self.probes is None else [self.probes[k] for k in index],
            std=None if self.std is None else self.std[index],
            correlation=None if self.correlation is None else self.correlation[np.ix_(index, index)],
            cross=None if self.cross is None else self.cross[np.ix_(index, index)],
            _provenance=self._file and self._file[index],
            fields={where: samples.select(index) for where, samples in self.fields.items()},
        )

    def with_noise(self, level: float, *, seed: Seed = 0) -> "Measurements":
        """A copy with each energy times 1 + level·η, for a standard normal η. Cross terms and fields are dropped."""
        if finite(level, "The noise level") < 0:
            raise InputError(f"The noise level must be 0 or more, not {level:g}.")
        draws = np.random.default_rng(as_seed(seed)).normal(size=len(self))
        noisy = self.energies + level * draws * self.energies
        if (noisy[self._pairs.own] >= 0).any():
            raise InputError(f"Noise of level {level:g} reversed an energy's sign. Use a lower level.")
        kept = {name: getattr(self, name) for name in ("specimen", "probes", "error", "discretization", "warnings")}
        return Measurements(self.loads, noisy, **kept)

    def to_csv(self) -> str:
        """The table that `read_measurements` and ``effcoef identify`` read."""
        return table_text(
            self.loads,
            self.specimen,
            self.energies,
            self.std,
            probes=self.probes,
            cross=self.cross if self.fit_cross or self._has_cross_terms else None,
            fit_cross=self.fit_cross,
            correlation=self.correlation,
            samples=self.samples,
            relative_std=self._relative_std,
            error=self.error,
            warnings=self.warnings,
        )

    def _sections(self) -> Iterator[Section]:
        columns: dict[str, Any] = {"load": map(load_name, self.loads)}
        scale = 1
        if self.probes is None:
            columns["energy"] = self.energies
        else:
            columns["probe"] = map(load_name, self.probes)
            columns["reading"] = self.powers
            scale = 2
        if self.std is not None:
            columns["std"] = scale * self.std
        yield Table(columns, digits=6)
        if self.error is not None:
            yield f"Estimated discretization error: {self.error:.1e}"
        if self.discretization:
            yield f"Solver: {self.discretization}"
