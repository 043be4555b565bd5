"""Conduction in an image, with no matrix stored. A conductivity lies between two bounds, and we compute both.

Any potential that meets the boundary condition overstates the energy, and any flux without sources understates it.

- `medium`, `grid`: the voxels, and how arrays on them are laid out;
- `threads`: how the cores share those arrays;
- `paths`: which voxels can carry a current across the sample;
- `matrix`: a stiffness matrix, applied voxel by voxel;
- `descent`: conjugate gradients, and `spectral`, their preconditioner;
- `potentials`: potentials on the corners, for the upper bound, and on the faces, for the lower;
- `flux`: from potentials on the faces to a flux that has no sources at all;
- `bounds`: the two bounds, worked on until more work would barely narrow their gap;
- `specimen`: the same operators under the loads of `measure`.
"""
