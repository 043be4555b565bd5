import io
import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import nbformat
import numpy as np
import pytest
from PIL import Image

import effcoef as ec
from effcoef.book import explorer, views
from effcoef.book.figures import png
from effcoef.book.widgets import CONTROLS


@pytest.mark.parametrize("name", CONTROLS)
def test_each_view_draws_a_picture_of_one_size_at_its_extreme_settings(name):
    extremes = [[0, 10**6] if c is None else c if isinstance(c, list) else c[:2] for c in CONTROLS[name].values()]
    pictures = []
    for places in np.ndindex(*map(len, extremes)):
        if len(places) < 3 or sum(places) % 2 == 0:  # Of three controls, these hold every pair of settings.
            settings = {key: values[k] for key, values, k in zip(CONTROLS[name], extremes, places, strict=True)}
            pictures.append(png(getattr(views, name)(**settings)))
    assert len({Image.open(io.BytesIO(picture)).size for picture in pictures}) == 1
    assert all(np.array(Image.open(io.BytesIO(picture)).convert("L")).std() > 10 for picture in pictures)


@pytest.mark.parametrize("name", CONTROLS)
def test_each_control_replaces_the_picture(name):
    controls, image, message = explorer(name).children
    for control in controls.children:
        before = bytes(image.value)
        if hasattr(control, "click"):
            control.click()
        else:
            control.value = control.options[1] if hasattr(control, "options") else control.value + 2 * control.step
        assert bytes(image.value) != before and message.value == ""


def test_an_error_becomes_a_sentence_and_the_picture_stays():
    controls, image, message = explorer("misfit").children
    before, slider = bytes(image.value), controls.children[0]
    slider.min = -1
    slider.value = -0.5
    assert "eps must be greater than 0" in message.value and bytes(image.value) == before
    slider.value = 0.5
    assert message.value == ""


def test_an_explorer_starts_at_the_given_settings():
    controls, image, _ = explorer("misfit", eps=2, contrast=None).children
    (slider,) = controls.children
    assert slider.value == 2 and bytes(image.value) == png(views.misfit(eps=2))


def test_an_explorer_takes_a_formula_and_a_choice_in_any_case():
    _, image, message = explorer("periodic", eps=0.5, cell="2 + cos(2*pi*x)", loads="steklov").children
    expected = views.periodic(eps=0.5, cell=lambda y: 2 + np.cos(2 * np.pi * y[0]), loads="Steklov")
    ours, theirs = (np.array(Image.open(io.BytesIO(one)), float) for one in (image.value, png(expected)))
    assert abs(ours - theirs).mean() < 0.1 and message.value == ""


@pytest.mark.parametrize(
    "given, choices", [({"loads": "flat"}, "uniform, Steklov, designed"), ({"period": 0.1}, "eps, loads, strategy")]
)
def test_a_refused_setting_lists_the_valid_ones(given, choices):
    with pytest.raises(ec.InputError, match=choices):
        explorer("periodic", **given)


def test_crowded_contacts_get_bars_as_high_as_their_errors():
    """Such a fifth contact leaves errors of tens of per cent, where the chart usually ends at 2.5."""
    charts = [views.contacts(place, anisotropy=10, angle=0).axes[1] for place in (0.5, 0.05)]
    spread, crowded = (max(bar.get_height() for bar in chart.patches) for chart in charts)
    assert max(10, 2 * spread) < crowded < charts[1].get_ylim()[1]


def test_a_uniform_material_shows_no_wall():
    chart = views.wall(contrast=1).axes[0]
    assert max(abs(bar.get_height()) for bar in chart.patches) < 1e-3 * np.ptp(chart.get_ylim())


@pytest.fixture
def lab(root, tmp_path, page):
    """Open a file in a JupyterLab of this test's own, on a copy of the chapters and a notebook of every explorer."""
    shutil.copytree(root / "book", tmp_path, dirs_exist_ok=True)
    cells = [nbformat.v4.new_code_cell(f"from effcoef import book; book.explorer({name!r})") for name in CONTROLS]
    kernel = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), tmp_path / "all.ipynb")
    folders = dict.fromkeys(("JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR"), str(tmp_path / "jupyter"))
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        f"--IdentityProvider.token={secrets.token_hex()}",
    ]
    offline = [
        "--LabApp.news_url=",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    line = [sys.executable, "-m", "jupyterlab", *options, *offline, "--LabApp.expose_app_in_browser=True"]
    with subprocess.Popen(line, cwd=tmp_path, env=os.environ | folders, stderr=subprocess.DEVNULL) as server:
        try:
            deadline = time.monotonic() + 90
            while not (found := list(tmp_path.glob("jupyter/jpserver-*-open.html"))):
                assert server.poll() is None and time.monotonic() < deadline, "JupyterLab did not start."
                time.sleep(0.2)
            info = json.loads(next(found[0].parent.glob("jpserver-*.json")).read_text())
            page.set_default_timeout(120_000)
            page.set_viewport_size({"width": 1280, "height": 5000})
            yield lambda name: page.goto(f"http://127.0.0.1:{info['port']}/lab/tree/{name}?token={info['token']}")
        finally:
            page.goto("about:blank")  # The tab outlives the server.
            server.terminate()
            try:
                server.wait(10)
            except subprocess.TimeoutExpired:  # It never stops if a kernel was still starting.
                server.kill()


@pytest.mark.xdist_group("browser")
def test_in_jupyterlab_each_slider_changes_its_picture_and_a_link_opens_its_chapter(page, lab):
    lab("all.ipynb")
    page.wait_for_function("window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'")
    page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")
    for number in range(len(CONTROLS)):
        explorer = page.locator(".widget-vbox").nth(number)
        image = explorer.locator("img.widget-image[src]")
        picture = image.screenshot()
        address = image.get_attribute("src")
        track = explorer.locator(".widget-slider .noUi-base").first
        track.click(position={"x": 0.8 * track.bounding_box()["width"], "y": 1})
        explorer.locator(f"img.widget-image:not([src='{address}'])").wait_for()
        assert image.count() == 1 and image.screenshot() != picture

    assert page.locator(".effcoef-still:visible").count() == 0

    # Saved, and opened again without its Python, the notebook shows pictures and no control.
    page.evaluate("window.jupyterapp.commands.execute('docmanager:save').then(() => null)")
    page.evaluate("window.jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    lab("all.ipynb")
    page.locator(".effcoef-still img:visible").nth(len(CONTROLS) - 1).wait_for()
    page.locator(".jp-OutputArea", has_text="model not found").first.wait_for()
    assert "widget" not in page.locator(".jp-Notebook").inner_text() and not page.locator(".noUi-base:visible").count()

    without_python = "{path: 'introduction.ipynb', kernelPreference: {shouldStart: false, canStart: false}}"
    page.evaluate(f"window.jupyterapp.commands.execute('docmanager:open', {without_python}).then(() => null)")
    link = page.locator(".jp-MarkdownCell a[href*='/files/']", has_text="observed").first
    deadline = time.monotonic() + 60
    while page.evaluate("window.jupyterapp.shell.currentWidget?.context?.path") != "conventions.ipynb":
        assert time.monotonic() < deadline, "The link did not open its chapter."
        link.dispatch_event("click")  # While a notebook is still being drawn, a click can be lost.
        page.wait_for_timeout(500)
