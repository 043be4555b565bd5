"""The test cases of Le Bris, Legoll and Ruget, their published values, and the studies that reproduce them."""

from .cases import cosine_cell, periodic_cell

__all__ = ["cosine_cell", "periodic_cell"]
