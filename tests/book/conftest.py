import functools
import http.server
import os
import re
import shutil
import subprocess
import sys
import threading

import nbformat
import pytest
from jupyter_client import KernelManager
from papermill import engines
from papermill.cli import papermill

from effcoef.book import collect

SLOW = {
    "settings": "reruns a chapter at three more settings: make test-settings",
}


def pytest_configure(config):
    for name, meaning in SLOW.items():
        config.addinivalue_line("markers", f"{name}: {meaning}")
    config.addinivalue_line("markers", "new_kernel: reruns a chapter in a kernel that starts in the test's environment")


def pytest_collection_modifyitems(config, items):
    """The slow tests run only when their marker is asked for."""
    unasked = [name for name in SLOW if name not in config.option.markexpr]
    items[:] = [item for item in items if not any(item.get_closest_marker(name) for name in unasked)]


def cells_of(notebook, sections):
    """A chapter's opening and some of its sections, without the sliders and explorers."""
    cells = []
    wanted = True
    for cell in notebook.cells:
        if headings := re.findall(r"^## (.*)", cell.source, re.MULTILINE):
            wanted = headings[-1] in sections
        if wanted and not re.search(r"book\.(slider|explorer)\(", cell.source):
            cells.append(cell)
    return cells


@pytest.fixture(scope="session")
def shared_kernel(tmp_path_factory):
    """A client for papermill that uses one lasting kernel, emptied of its names. A new one's imports take 2 s."""
    manager = KernelManager(kernel_name="python3", client_class="jupyter_client.asynchronous.AsyncKernelClient")
    manager.start_kernel(cwd=tmp_path_factory.mktemp("kernel"))

    class Client(engines.PapermillNotebookClient):
        def execute(self):
            self.km = manager
            self.owns_km = False
            self.start_new_kernel_client()
            try:
                emptying = self.kc.execute(f"import os\nos.chdir({os.getcwd()!r})\n%reset -f", silent=True)
                assert self.wait_for_reply(emptying)["content"]["status"] == "ok"
                return super().execute()
            finally:
                self.kc.stop_channels()

    yield Client
    manager.shutdown_kernel()


@pytest.fixture
def rerun(root, tmp_path, tmp_path_factory, monkeypatch, request):
    """Run a chapter through papermill's command line, from another folder, and return its results.

    `edits` maps pieces of the chapter's code to what a reader writes in their place. `sections` are the headings of
    the only ones to run. The executed notebook is out.ipynb in `tmp_path`. Without `check`, papermill is a process
    of its own, and is returned. Otherwise the runs share one kernel, but for tests marked `new_kernel` or `settings`.
    """
    monkeypatch.chdir(tmp_path)

    def run(chapter, *extra, check=True, edits=None, sections=None, **parameters):
        path = root / f"book/{chapter}.ipynb"
        notebook = nbformat.read(path, 4)
        if sections:
            notebook.cells = cells_of(notebook, sections)
        for old, new in (edits or {}).items():
            (cell,) = [cell for cell in notebook.cells if cell.cell_type == "code" and old in cell.source]
            assert "hide-input" not in cell.metadata.get("tags", [])
            cell.source = cell.source.replace(old, new)
        if sections or edits:
            path = tmp_path_factory.mktemp("edited") / path.name
            nbformat.write(notebook, path)
        options = [str(part) for name, value in parameters.items() for part in ("-p", name, value)]
        arguments = [str(path), "out.ipynb", *options, *extra]
        if not check:
            return subprocess.run([sys.executable, "-m", "papermill", *arguments], capture_output=True, text=True)
        if not any(request.node.get_closest_marker(name) for name in ("new_kernel", "settings")):
            monkeypatch.setattr(engines, "PapermillNotebookClient", request.getfixturevalue("shared_kernel"))
        papermill.main([*arguments, "--no-request-save-on-cell-execute"], standalone_mode=False)
        assert [path.name for path in tmp_path.iterdir()] == ["out.ipynb"]
        stored = (tmp_path / "out.ipynb").read_text(encoding="utf-8")
        assert "jupyter.widget-view+json" not in stored
        return collect(tmp_path / "out.ipynb")

    return run


def markdown_of(cell):
    texts = [output.get("data", {}).get("text/markdown") for output in cell.get("outputs", [])]
    return [" ".join(text.split()) for text in texts if text]


@pytest.fixture
def summary(tmp_path):
    """What the last cell of the last rerun shows, as Markdown."""
    return lambda: " ".join(markdown_of(nbformat.read(tmp_path / "out.ipynb", 4).cells[-1]))


@pytest.fixture
def said(tmp_path):
    """The prose of the last rerun, piece by piece. It must print only warnings, and caption each figure."""

    def read():
        pieces = []
        for cell in nbformat.read(tmp_path / "out.ipynb", 4).cells:
            outputs = cell.get("outputs", [])
            assert all(output.text.startswith("Warning: ") for output in outputs if output.output_type == "stream")
            pieces += markdown_of(cell)
            if "mystnb" in cell.metadata:
                assert "image/png" in outputs[0].data and pieces[-1].startswith("**Figure.**")
        return pieces

    return read


@pytest.fixture(scope="session")
def browser():
    if not (path := os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed. Put it on the PATH, or name it in CHROMIUM.")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=quiet) as browser:
        yield browser


def watched_tab(context):
    """A tab whose requests past loopback are stopped, and listed in its `problems` with other faults."""
    page = context.new_page()
    page.problems = []

    def refuse(route):
        page.problems.append(f"outside request: {route.request.url}")
        route.abort()

    context.route(lambda url: not url.startswith(("http://127.0.0.1:", "file:///", "blob:", "data:")), refuse)
    page.on("response", lambda response: response.status >= 400 and page.problems.append(f"missing: {response.url}"))
    page.on("pageerror", lambda error: page.problems.append(f"script error: {error}"))
    page.on("console", lambda message: message.type == "error" and page.problems.append(f"console: {message.text}"))
    return page


@pytest.fixture(scope="session")
def tab(browser):
    with browser.new_context() as context:
        yield watched_tab(context)


@pytest.fixture
def newcomer(browser):
    """A tab in a new profile, with nothing stored, on a system that prefers the dark theme."""
    with browser.new_context(color_scheme="dark") as context:
        yield watched_tab(context)


@pytest.fixture
def page(tab):
    """The one tab, as on a laptop. A new one for each test would start a process and compile MathJax again."""
    tab.problems.clear()
    tab.emulate_media(media="null")
    tab.set_viewport_size({"width": 1280, "height": 900})
    return tab


@pytest.fixture(scope="session")
def built(root):
    if not (root / "_build/html/reproduction.csv").exists():
        pytest.skip("The site is not built. Run 'make book' first.")
    return root / "_build/html"


@pytest.fixture(scope="session")
def site(built):
    """The address of the built site, which is served under a sub-path."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Handler, directory=built.parent)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/html"
        server.shutdown()
