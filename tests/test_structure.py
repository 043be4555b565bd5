import ast
import graphlib
import inspect
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import effcoef

PACKAGE = Path(effcoef.__file__).parent
BELOW_BOTH = {"core", "support", "meshes", "measurements"}
LAYERS = {
    "core": set(),
    "support": {"core"},
    "meshes": {"core"},
    "measurements": {"core", "support", "meshes"},
    "forward": BELOW_BOTH,
    "inverse": BELOW_BOTH,
    "laboratory": BELOW_BOTH | {"inverse"},
    "scans": {"core", "support", "meshes", "forward"},
}
OUTWARDS = {
    ("measurements", "laboratory.data.table"),  # Measurements.to_csv
    ("forward.homogenize", "scans.image_cell"),
    ("forward.schemes", "scans.voxels.specimen"),
}
"""Where a released name reaches an outer folder, on first use."""


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imports(module):
    """Each module that one imports, ours without the package's name, and whether it does so as it loads."""
    path = MODULES[module]
    tree = ast.parse(path.read_text(encoding="utf-8"))
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    later = {id(node) for function in functions for node in ast.walk(function)}
    folders = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, id(node) not in later) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = folders[: len(folders) + 1 - node.level] if node.level else ()
            source = ".".join(filter(None, [*start, node.module]))
            for alias in node.names:
                inner = f"{source}.{alias.name}".lstrip(".")
                yield inner if inner in MODULES else source or "__init__", id(node) not in later


def top(module):
    return module.split(".")[0]


@pytest.mark.parametrize("layer", LAYERS)
def test_each_layer_imports_just_those_below(layer):
    """In particular the fit cannot see a microstructure: `inverse` never imports `forward`."""
    found = set()
    for module in (module for module in MODULES if top(module) == layer):
        for target, at_once in imports(module):
            is_ours = target in MODULES or top(target) == "effcoef"
            if is_ours and (at_once or (module, target) not in OUTWARDS):
                found.add(top(target))
    assert found - {layer} == LAYERS[layer]


def test_the_core_needs_only_numpy_scipy_and_scikit_fem():
    found = {top(target) for module in MODULES if top(module) == "core" for target, _ in imports(module)}
    assert found - sys.stdlib_module_names == {"core", "numpy", "scipy", "skfem"}


def test_the_cores_fit_never_imports_its_materials():
    reached = {"core.optimizers"}
    for _ in MODULES:
        new = {target for module in reached for target, _ in imports(module) if target in MODULES} - reached
        if not new:
            break
        reached |= new
    assert "core.model" in reached and not reached & {"core.materials", "core.experiments"}


def test_the_core_stays_small_and_lists_its_files():
    files = list((PACKAGE / "core").glob("*.py"))
    assert sum(len(path.read_text(encoding="utf-8").splitlines()) for path in files) <= 3000
    guide = MODULES["core"].read_text(encoding="utf-8")
    assert [path.stem for path in files if f"`{path.stem}`" not in guide] == ["__init__"]


def test_no_imports_run_in_a_circle():
    """Those for type checking count too. A package's own `__init__` may list its modules."""
    graph = {
        module: {target for target, at_once in imports(module) if at_once and target in MODULES}
        for module, path in MODULES.items()
        if path.name != "__init__.py"
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(graph)


def test_no_folder_is_a_long_flat_list():
    counts = Counter(path.parent for path in MODULES.values())
    assert counts[PACKAGE] <= 5 and max(counts.values()) <= 21


def test_the_method_in_five_lines_loads_no_tool():
    heavy = {"matplotlib", "ipywidgets", "dask", "distributed", "meshio", "openpyxl", "PIL", "pyamg", "pandas"}
    heavy |= {"numba", "tifffile", "imagecodecs", "effcoef.laboratory", "effcoef.scans", "effcoef.cli"}
    fit = "ec.identify(ec.measure(ec.Periodic(lambda y: 2 + y[0] * (1 - y[0]), 0.5)))"
    code = f"import sys, effcoef as ec; {fit}; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("used_first", ["ec", "ec.measure, ec.identify"])
def test_the_documented_results_are_reached_from_the_package_alone(used_first):
    code = f"import effcoef as ec; {used_first}; ec.forward.solve.Solution, ec.forward.homogenize.Homogenized"
    subprocess.run([sys.executable, "-c", f"{code}, ec.inverse.selection.Ranking"], check=True)


@pytest.mark.parametrize("name", effcoef.__all__)
def test_public_names_are_in_the_reference_with_every_parameter(root, name):
    thing = getattr(effcoef, name)
    assert f"effcoef.{name}\n" in (root / "docs/api.md").read_text().replace("()", "")
    if not name.endswith("Error"):
        parameters = [p for p in inspect.signature(thing).parameters if not p.startswith("_")]
        assert not [p for p in parameters if p not in thing.__doc__]
