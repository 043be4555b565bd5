"""One fitting problem on any mesh, and the loops that find the weights and the mesh that suit its answer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.data import Pairs
from ..core.elements import Physics
from ..core.model import Model, State, Unknowns
from ..core.optimizers import Linearization, Optimizer, Run, Settings
from ..core.space import Space
from ..core.specimens import Specimen
from ..core.tensors import Array
from ..meshes.adaptivity import AdaptiveMesh, mesh_for_tensor
from ..meshes.error_control import CONVERGED, Estimate, Resolution, refine
from ..meshes.hierarchy import MeshLevel
from ..meshes.terminals import terminals_of
from ..support.display import entry_names
from .noise import Noise, NoisyMisfit

MOST_RENEWALS = 12
SAME_WEIGHTS = 1e-3
"""Weights that change by this share would move the tensor by that share of its scatter. Two or three rounds do."""
MOST_MESHES = 5
"""Each new mesh moves the tensor, which may call for another. Two or three settle it."""
SAME_MESH = 0.05
"""A tensor that has moved by less than this needs no other mesh, and its estimated error stands."""
WELL_SEEN = 1e-2
"""A varying tensor is checked in the directions seen this well. Noise swamps the rest long before the mesh does."""
BELOW_MISFIT = 0.05
"""Of data that no tensor explains, the mesh's error need be no smaller than this share of the rms residual."""

MOST_ANISOTROPY = 1e4
"""A mesh follows a tensor's anisotropy up to this ratio. A fit on its way to a singular tensor would ask for more."""


class WatchedModel(Model):
    """A model that reports each solve, and keeps its last powers, which new weights do not change."""

    def __init__(self, space: Space, objective: "Objective") -> None:
        super().__init__(space, objective.noise.measured._pairs, objective.unknowns, objective.perturbations)
        self._on_solve = objective.on_solve
        self._last: tuple[Array, Array, Array] | None = None

    def states(self, theta: Array) -> Iterator[State]:
        self._on_solve()
        return super().states(theta)

    def powers(self, theta: Array) -> tuple[Array, Array]:
        """With one unknown and nothing beside the tensor, they are inversely proportional to it: one solve does."""
        scales = len(theta) == 1 and self.perturbations is None and not self.unknowns.term.is_resistance
        if self._last is None or not (scales or np.array_equal(theta, self._last[0])):
            self._last = (theta.copy(), *super().powers(theta))
        solved_at, powers, jacobian = self._last
        ratio = solved_at[0] / theta[0] if scales else 1
        return ratio * powers, ratio**2 * jacobian


@dataclass(frozen=True)
class Candidate:
    """An optimizer's run, the misfit on whose mesh it ended, and what a check of that mesh found."""

    misfit: NoisyMisfit
    run: Run
    error: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def theta(self) -> Array:
        """Where the run ended."""
        return self.run.point.theta

    @property
    def value(self) -> float:
        """The misfit there, without the scatter of repeats."""
        return self.misfit.lack_of_fit(self.run.point).value

    @property
    def rms(self) -> float:
        """The relative rms residual there, likewise."""
        return self.misfit.rms(self.misfit.lack_of_fit(self.run.point))


@dataclass(frozen=True)
class Objective:
    """All that defines a misfit but the mesh."""

    noise: Noise
    unknowns: Unknowns
    strategy: str = "ME"
    kind: str = "relative"
    mean: str = "boundary"
    resolution: Resolution = CONVERGED
    perturbations: Array | None = None
    on_solve: Callable[[], None] = lambda: None
    _misfits: dict[Space, NoisyMisfit] = field(default_factory=dict, init=False, repr=False)

    @property
    def has_weights(self) -> bool:
        """Whether the misfit is a sum over energies that is weighed by their noise."""
        return (self.strategy, self.kind) == ("ME", "relative")

    def near(self, theta: Array | None = None) -> NoisyMisfit:
        """The misfit on a mesh that suits tensors near θ, or isotropic ones."""
        return self.on_space(self.mesh_near(theta).space)

    def mesh_near(self, theta: Array | None) -> MeshLevel | AdaptiveMesh:
        """That mesh."""
        measured = self.noise.measured
        steering = measured._pairs
        if self.noise.stated is not None and self.noise.faint.any():  # Beside the others, their error would not count.
            steering = replace(steering, drive=steering.drive[self.noise.faint], read=steering.read[self.noise.faint])
        return mesh_near(theta, measured.specimen, steering, self.unknowns, self.resolution)

    def on_space(self, space: Space) -> NoisyMisfit:
        """The misfit on a space, whose model is assembled once."""
        if space not in self._misfits:
            self._misfits[space] = self.on(WatchedModel(space, self))
        return self._misfits[space]

    def on(self, model: Model) -> NoisyMisfit:
        """The misfit of a model."""
        return NoisyMisfit(model, self.noise, self.strategy, self.kind, self.mean)

    def with_noise(self, noise: Noise) -> "Objective":
        """The same with other weights. It keeps the models that were assembled."""
        other = replace(self, noise=noise)
        other._misfits.update({space: other.on(misfit.model) for space, misfit in self._misfits.items()})
        return other


def values_and_jacobian(model: Model, theta: Array) -> tuple[Array, Array]:
    """A model's energies, and their derivatives (rows, θ) for relative changes of θ."""
    powers, jacobian = model.powers(theta)
    return -model.pairs.pick(powers) / 2, -model.pairs.pick(jacobian).T @ model.unknowns.frame(theta) / 2


@dataclass(frozen=True)
class Fitter:
    """An optimizer at work on an objective."""

    objective: Objective
    optimizer: Optimizer
    settings: Settings

    def on_own_mesh(self, candidate: Candidate) -> Candidate:
        """Carry a run on until its mesh is the default one for its own tensor."""
        for _ in range(MOST_MESHES):
            misfit = self.objective.near(candidate.theta)
            if misfit.model is candidate.misfit.model:
                break
            before = candidate
            candidate = self.continued(candidate, misfit)
            if self._barely_moved(before, candidate):
                break
        return candidate

    def renewed(self, model: Model, theta: Array) -> "Fitter":
        """The same with the weights of a model's values at θ."""
        noise = self.objective.noise.renewed(*values_and_jacobian(model, theta))
        return replace(self, objective=self.objective.with_noise(noise))

    def with_own_weights(self, candidate: Candidate) -> tuple["Fitter", Candidate]:
        """Carry a run on until its weights are those of its own values. The fitter returned has those weights."""
        if not self.objective.has_weights:
            return self, candidate
        fitter = self
        rough = replace(self.settings, tolerance=max(self.settings.tolerance, SAME_WEIGHTS))
        for _ in range(MOST_RENEWALS):
            if not candidate.run.converged:
                return fitter, candidate
            before = candidate.misfit
            fitter = fitter.renewed(before.model, candidate.theta)
            misfit = fitter.objective.on(before.model)
            if np.allclose(misfit.weights, before.weights, rtol=SAME_WEIGHTS, atol=0):
                break
            candidate = replace(fitter, settings=rough).continued(candidate, misfit)
        return fitter, fitter.continued(candidate, misfit)

    def on_fine_mesh(self, candidate: Candidate, unexplained: float = 0.0) -> Candidate:
        """Carry a run on until the mesh hardly affects its tensor. A run that found no minimum is left unchecked."""
        for _ in range(MOST_MESHES):
            if not candidate.run.converged:
                return replace(candidate, error=None)
            before = candidate
            found = self.checked_mesh(candidate, BELOW_MISFIT * unexplained)
            misfit = found.result
            if misfit.model is not candidate.misfit.model:
                candidate = self.continued(candidate, misfit)
            candidate = replace(candidate, error=found.error, warnings=found.warnings)
            if self._barely_moved(before, candidate):
                break
        return candidate

    def checked_mesh(self, candidate: Candidate, harmless: float = 0.0) -> Estimate[NoisyMisfit]:
        """Refine until one linearized step from the candidate leads to the same tensor on two meshes."""
        theta = candidate.theta
        unknowns = self.objective.unknowns
        cutoff = self.settings.cutoff if unknowns.degrees is None else max(self.settings.cutoff, WELL_SEEN)
        if self.objective.resolution._is_explicit:
            return Estimate(candidate.misfit)

        def step_on(mesh: MeshLevel | AdaptiveMesh) -> tuple[NoisyMisfit, Array]:
            misfit = self.objective.on_space(mesh.space)
            point = candidate.run.point if misfit.model is candidate.misfit.model else misfit(theta)
            return misfit, Linearization(misfit, point, cutoff).step()

        def distance(coarse: tuple[NoisyMisfit, Array], fine: tuple[NoisyMisfit, Array]) -> float:
            return unknowns.distance(theta + coarse[1] - fine[1], theta)

        mesh = self.objective.mesh_near(theta)
        tolerance = max(self.objective.resolution._tolerance(unknowns.physics.dimension), harmless)
        found = refine(mesh, step_on, distance, tolerance, subject="tensor", unseen=lambda mesh: mesh.unseen_error)
        return Estimate(found.result[0], found.level, found.error, found.warnings)

    def continued(self, candidate: Candidate, misfit: NoisyMisfit) -> Candidate:
        """The same run, carried on with another misfit and the iterations that it has left."""
        so_far = candidate.run.path[:-1]
        settings = replace(self.settings, iterations=self.settings.iterations - len(so_far))
        run = self.optimizer(misfit, misfit(candidate.theta), settings)
        return replace(candidate, misfit=misfit, run=replace(run, path=so_far + run.path))

    def _barely_moved(self, before: Candidate, after: Candidate) -> bool:
        return self.objective.unknowns.distance(after.theta, before.theta) < SAME_MESH


def constant_unknowns(specimen: Specimen, physics: Physics, symmetry: str = "full") -> Unknowns:
    """A constant tensor, with any resistance of the terminals as stated."""
    return Unknowns(physics, symmetry, term=terminals_of(specimen).term())


def unknown_names(unknowns: Unknowns) -> list[str]:
    """A name for each entry of each control tensor."""
    names = entry_names(unknowns.physics.size, "C" if unknowns.physics.elastic else "A")
    if unknowns.degrees is None:
        return names
    return [f"{name}{list(node)}" for node in np.ndindex(unknowns.grid) for name in names]


def model_near(theta: Array | None, specimen: Specimen, pairs: Pairs, unknowns: Unknowns) -> Model:
    """The model on a default mesh for tensors near θ."""
    return Model(mesh_near(theta, specimen, pairs, unknowns).space, pairs, unknowns)


def mesh_near(
    theta: Array | None, specimen: Specimen, pairs: Pairs, unknowns: Unknowns, resolution: Resolution = CONVERGED
) -> MeshLevel | AdaptiveMesh:
    """A mesh that suits tensors near θ, or isotropic ones.

    Perfect terminals stand for any others, since theirs is the most singular field.
    """
    tensor = unknowns.physics.unit
    if theta is not None:
        values, axes = np.linalg.eigh(unknowns.tensors(theta).mean(axis=0))
        tensor = axes * values.clip(values[-1] / MOST_ANISOTROPY) @ axes.T
    degree = max(unknowns.degrees or [0])
    return mesh_for_tensor(terminals_of(specimen).perfect, unknowns.physics, pairs, tensor, degree, resolution)
