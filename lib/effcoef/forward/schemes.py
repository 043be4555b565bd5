"""The choice among the ways to solve a problem. A rod's is so short that it stands here."""

from dataclasses import replace

import numpy as np

from ..core.materials import SLIVER, Tiles
from ..core.measurements import Pairs
from ..core.specimens import Box
from ..meshes.fixed import fixed_rung
from ..meshes.refinement import Refined
from .assembly import Adaptive, Prescribed
from .cells.scheme import Cells
from .problem import Answer, Problem, Scheme

FEWEST_PERIODS = 100
"""A rod with fewer is assembled whole, in no time."""


def scheme_for(problem: Problem) -> Scheme:
    """The first that suits. The last suits every problem."""
    kinds: list[type[Scheme]] = [Rod, Cells, Prescribed, Adaptive]
    if isinstance(problem.material, Tiles) and problem.specimen.dimension == 3:
        from ..scans.voxels.specimen import Voxels  # Only a solid image loads the voxel solver.

        kinds.insert(0, Voxels)
    schemes = (kind(problem) for kind in kinds)
    return next(scheme for scheme in schemes if scheme.suits())


class Rod(Adaptive):
    """The energies of a rod of many periods. The flux in a rod is constant, so its pieces are resistances in series."""

    def suits(self) -> bool:
        if self.specimen.dimension != 1 or self.problem.fields or self.material.is_random:
            return False
        return bool(self.specimen.extent[0] >= FEWEST_PERIODS * self._period)

    @property
    def _period(self) -> float:
        cells = len(self.material.labels) if isinstance(self.material, Tiles) else 1
        return cells * self.material.cell_size(self.specimen)[0]

    def answer(self) -> Refined[Answer]:
        """From one period, and what is left of the last."""
        count, rest = divmod(self.specimen.extent[0], self._period)
        whole = self._under_unit_flux(self._period)
        resistance = count * whole.result.powers.item()
        if rest > SLIVER * self._period:
            resistance += self._under_unit_flux(rest).result.powers.item()
        one_element = fixed_rung(self.specimen, self.problem.physics, 1, 1).space
        fluxes = one_element.load_vectors(self.problem.loads)[-1]
        return replace(whole, result=replace(whole.result, powers=resistance * np.outer(fluxes, fluxes)))

    def _under_unit_flux(self, length: float) -> Refined[Answer]:
        """The power of the rod's first piece is then its resistance, ∫ 1/a."""
        return scheme_for(replace(self.problem, specimen=Box(length), pairs=Pairs.of("nx"))).answer()
