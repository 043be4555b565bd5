"""The fast solver, for conduction in a rectangle made of repeated cells. See the chapter A substructuring solver.

In reading order:

- `solver` ties the parts together;
- `edge_basis` chooses each cell's mesh, and the functions on its edges;
- `reference_cell` eliminates a cell's interior, once for each of the phases of which all cells are multiples;
- `grid` lays the cells out, integrates the loads, and turns the values on the edges back into a potential;
- `elimination` merges blocks of cells by nested dissection, with a multifrontal Cholesky factorization.

A long run on random cells does the same arithmetic for several realizations at once, in compiled loops: see
`batched`, `kernels`, `simd` and `compiling`. Only such a run imports Numba.
"""
