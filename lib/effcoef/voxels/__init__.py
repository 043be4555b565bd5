"""Guaranteed bounds on the conductivity of an image, by matrix-free finite elements on its voxels.

A conforming potential overstates the effective conductivity, and an equilibrated flux understates it.

- `grid`: the layout of arrays on the voxels, in blocks that threads share;
- `medium`: the scaled phases, and the clusters that percolate;
- `pcg`: conjugate gradients with an FFT preconditioner;
- `spaces`: the conforming Q1 space, and the hybridized Raviart-Thomas space of lowest order;
- `flux`: from the multipliers of that hybridized space to an equilibrated flux;
- `bounds`: the two bounds, and when to stop improving them.
"""
