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
LAYERS = [
    "core",
    "support",
    "meshes",
    "electrodes",
    "voxels",
    "table_writer",
    "measurements",
    "forward",
    "inverse",
    "io",
    "paper",
    "plots",
    "book",
    "cli",
]
"""Each imports only from those before it."""


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imports(module):
    """Each module that one imports, as it loads or later. Ours are named without the package's name."""
    path = MODULES[module]
    folders = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (f"outside.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield f"outside.{node.module}"
        elif isinstance(node, ast.ImportFrom):
            source = ".".join(filter(None, [*folders[: len(folders) + 1 - node.level], node.module]))
            for alias in node.names:
                inner = f"{source}.{alias.name}".lstrip(".")
                yield inner if inner in MODULES else source or "__init__"


def reached_from(modules):
    reached = set(modules)
    while new := {target for module in reached for target in imports(module) if target in MODULES} - reached:
        reached |= new
    return reached


def top(module):
    return module.split(".")[0]


@pytest.mark.parametrize("layer", LAYERS)
def test_each_layer_imports_only_from_those_before_it(layer):
    """The package's own names reach every layer, so only the command may import those."""
    allowed = {"outside", *LAYERS[: LAYERS.index(layer) + 1], *["__init__"] * (layer == "cli")}
    found = {target for module in MODULES if top(module) == layer for target in imports(module)}
    assert found and not {target for target in found if top(target) not in allowed or "outside.effcoef" in target}


def test_every_file_is_in_a_layer():
    assert {top(module) for module in MODULES} == {*LAYERS, "__init__", "__main__"}


def test_a_fit_cannot_see_a_microstructure():
    assert "forward" not in map(top, reached_from(module for module in MODULES if top(module) == "inverse"))
    in_the_core = reached_from(["core.optimizers"])
    assert "core.model" in in_the_core and not in_the_core & {"core.materials", "core.experiments"}


def test_the_core_needs_only_numpy_scipy_and_scikit_fem():
    found = {target for module in MODULES if top(module) == "core" for target in imports(module)}
    outside = {target.split(".")[1] for target in found if top(target) == "outside"}
    assert outside - sys.stdlib_module_names == {"numpy", "scipy", "skfem"}


def test_the_core_stays_small_and_lists_its_files():
    files = list((PACKAGE / "core").glob("*.py"))
    assert sum(len(path.read_text(encoding="utf-8").splitlines()) for path in files) <= 3000
    guide = MODULES["core"].read_text(encoding="utf-8")
    assert [path.stem for path in files if f"`{path.stem}`" not in guide] == ["__init__"]


def test_no_imports_run_in_a_circle():
    """Deferred ones count too, and those for type checking."""
    graph = {module: {target for target in imports(module) if target in MODULES} for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_library_is_a_few_short_files():
    lengths = {module: len(path.read_text(encoding="utf-8").splitlines()) for module, path in MODULES.items()}
    assert len(lengths) <= 135 and not [module for module, lines in lengths.items() if lines > 450]


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in MODULES.values()]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]


TRACED = """
import sys, effcoef as ec
material = ec.Periodic(lambda y: 2 + y[0] * (1 - y[0]) * y[1] * (1 - y[1]), 0.1)
measure, identify = ec.measure, ec.identify
modules = set()
sys.setprofile(lambda frame, event, _: modules.add(frame.f_globals.get("__name__", "")))
identify(measure(material))
sys.setprofile(None)
print(*[name for name in modules if name.startswith("effcoef.")])
"""


def test_the_developers_page_names_each_file_that_a_default_run_passes_through(root):
    modules = subprocess.check_output([sys.executable, "-c", TRACED], text=True).split()
    page = (root / "docs/development.md").read_text(encoding="utf-8")
    tour = page.partition("## One measurement and one fit")[2].partition("\n## ")[0]
    files = [module.removeprefix("effcoef.").replace(".", "/") + ".py" for module in modules]
    assert 0 < len(files) <= 36 and not [file for file in files if f"`{file}`" not in tour]


def test_the_method_in_five_lines_loads_no_tool():
    heavy = {"matplotlib", "ipywidgets", "dask", "distributed", "meshio", "openpyxl", "PIL", "pyamg", "pandas"}
    heavy |= {"numba", "tifffile", "imagecodecs", "effcoef.io", "effcoef.voxels", "effcoef.cli"}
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
