"""The test cases of Le Bris, Legoll and Ruget, and their published values."""

from .cases import PAPER_CONTRAST, cosine_cell, load_count, periodic_cell
from .comparison import PUBLISHED, compare

__all__ = ["PAPER_CONTRAST", "PUBLISHED", "compare", "cosine_cell", "load_count", "periodic_cell"]
