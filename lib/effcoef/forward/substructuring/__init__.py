"""The fast solver, for conduction in a rectangle made of repeated cells. See the chapter A substructuring solver.

In reading order:

- `scheme` says when to use it, and `solver` ties the parts together;
- `plan` chooses each cell's mesh, and the functions on its edges;
- `reference_cell` eliminates a cell's interior, once for each of the `phases` of which all cells are multiples;
- `grid` lays the cells out, and integrates the loads along the rim;
- `dissection` decides in which order blocks of cells are merged, and `elimination` does the arithmetic;
- `fields` turns the values on the edges back into a potential.

A long run on random cells does the same arithmetic for several realizations at once, in compiled loops: see
`lockstep`, `kernels`, `lanes` and `compiling`. Only such a run imports Numba.
"""
