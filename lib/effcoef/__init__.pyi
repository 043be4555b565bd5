# ruff: noqa: I001

# Specimens
from .core.specimens import Box as Box
from .meshes.shapes import Disk as Disk
from .meshes.shapes import Polygon as Polygon
from .meshes.shapes import Meshed as Meshed
from .electrodes.models import Electrodes as Electrodes

# Materials
from .core.materials import Periodic as Periodic
from .forward.pixels import Checkerboard as Checkerboard
from .forward.pixels import Pixels as Pixels
from .core.tensors import isotropic_stiffness as isotropic_stiffness
from .core.tensors import young_poisson as young_poisson

# Loads
from .core.loads import uniform_loads as uniform_loads
from .core.loads import steklov_loads as steklov_loads
from .core.loads import polarized as polarized

# From a known material
from .meshes.error_control import Resolution as Resolution
from .forward.measure import measure as measure
from .forward.solve import solve as solve
from .forward.homogenize import homogenize as homogenize
from .forward.solve import tensor_error as tensor_error
from .forward.solve import field_error as field_error

# From measurements
from .measurements import Measurements as Measurements
from .inverse.identify import identify as identify
from .inverse.fit import Fit as Fit
from .inverse.design import design as design
from .inverse.design import amplification as amplification
from .inverse.selection import select as select

# Files
from .io.measurement_tables import read_measurements as read_measurements
from .io.voltages import read_voltages as read_voltages
from .io.specimens import read_electrodes as read_electrodes
from .io.specimens import read_specimen as read_specimen
from .io.images import read_image as read_image

# Errors
from .core.checks import InputError as InputError
from .core.checks import UndeterminedError as UndeterminedError

# The folders of the documented results, such as effcoef.forward.solve.Solution
from . import forward as forward
from . import inverse as inverse

__version__: str
