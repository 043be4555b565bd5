"""A reader in Jupyter, who edits cells and runs them again in one kernel."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from effcoef.book.running import FAILED

PARAMETERS, START, MATERIAL = range(3)
CELLS_LINE = "cell = p.cell or partial(paper.cosine_cell, contrast=p.contrast)"

pytestmark = pytest.mark.xdist_group("kernel")


class Reader:
    """Runs the code cells of the rod's chapter, without its pictures."""

    def __init__(self, root):
        notebook = nbformat.read(root / "book/one_dimension.ipynb", 4)
        code = [cell for cell in notebook.cells if cell.cell_type == "code"]
        notebook.cells = [cell for cell in code if not re.search(r"book.slider|book.explorer|plt.show", cell.source)]
        self.sources = [cell.source for cell in notebook.cells]
        self.client = NotebookClient(notebook, allow_errors=True)

    def run(self, old="", new="", first=PARAMETERS):
        """Make one edit, and run from a cell down. Returns the lines of the error that stopped it, if any."""
        for index in range(first, len(self.sources)):
            cell = self.client.nb.cells[index]
            cell.source = self.sources[index].replace(old, new)
            self.client.execute_cell(cell, index)
            for output in cell.outputs:
                if output.output_type == "error":
                    return "\n".join(output.traceback).splitlines()
        return []

    @property
    def opening(self):
        return "".join(one.get("data", {}).get("text/markdown", "") for one in self.client.nb.cells[START].outputs)


@pytest.fixture(scope="module")
def kernel(root):
    reader = Reader(root)
    with reader.client.setup_kernel():
        yield reader


@pytest.fixture
def reader(kernel):
    assert kernel.run() == [] and "**Result.**" in kernel.opening
    return kernel


@pytest.mark.parametrize(
    "old, new, words",
    [
        ("eps = 0.001", "eps = 0", "eps must be greater than 0"),
        ("eps = 0.001", "esp = 0.1", "no parameter 'esp'. Did you mean eps?"),
        ("eps = 0.001", "eps = 0.001\nperiod = 0.1", "no parameter 'period'"),
        ("contrast = 3 ", "# ", "no longer sets contrast"),
        ("cell = None", "cell = 'cos(2*pi*x)'", "cell must be finite and positive"),
        ("cell = None", "cell = lambda y: 0.3 - y[0]", "at x = 0."),
    ],
)
def test_a_mistake_is_one_line_and_leaves_no_old_result(reader, old, new, words):
    (line,) = reader.run(old, new)
    assert words in line and "**Result.**" not in reader.opening


@pytest.mark.parametrize("mistake", ["cell = '1 - 2*sin(2*pi*x)'", "cell = 2 + cos(x)"])
def test_a_mistake_further_down_takes_the_old_result_away(reader, mistake):
    assert reader.run(CELLS_LINE, mistake, first=MATERIAL) and reader.opening == FAILED
    assert reader.run(first=MATERIAL) == [] and "**Result.**" in reader.opening


def test_the_parameters_cell_may_use_a_name_of_its_own(reader):
    assert reader.run("eps = 0.001", "count = 8\neps = 1 / count") == [] and "`eps = [0.125]`" in reader.opening


def test_a_warning_comes_each_time_and_goes_with_its_cause(reader, tmp_path):
    cause = tmp_path / "cause"
    line = f"if __import__('os').path.exists({str(cause)!r}): warnings.warn('Mind 2*x*y.')\n{CELLS_LINE}"
    cause.touch()
    for _ in range(2):
        reader.run(CELLS_LINE, line, first=MATERIAL)
        assert reader.opening.endswith("**Warning.** Mind 2&#42;x&#42;y.")
    cause.unlink()
    reader.run(CELLS_LINE, line, first=MATERIAL)
    assert "**Result.**" in reader.opening and "Mind" not in reader.opening


def test_a_progress_bar_leaves_no_widget_to_be_saved(reader):
    bar = "with progress_bar(1, 'x', shown=True) as bar: time.sleep(0.6); bar.update()"
    line = f"import time\nfrom effcoef.support.parallel import progress_bar\n{bar}\n{CELLS_LINE}"
    assert reader.run(CELLS_LINE, line, first=MATERIAL) == []
    outputs = reader.client.nb.cells[MATERIAL].outputs
    assert {output.output_type for output in outputs} == {"stream"}
