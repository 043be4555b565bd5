import io
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import effcoef as ec
from effcoef.book import explorer, views, widgets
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


def test_an_explorer_draws_nothing_where_nobody_would_see_it(monkeypatch):
    """papermill and nbconvert ask for a cell's run without allowing it any input."""
    shell = SimpleNamespace(parent_header={"content": {"allow_stdin": False}}, set_custom_exc=lambda *_: None)
    monkeypatch.setattr(widgets, "get_ipython", lambda: shell)
    _, image, _ = explorer("misfit").children
    assert not bytes(image.value)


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


def test_a_uniform_material_shows_no_boundary_layer():
    chart = views.wall(contrast=1).axes[0]
    assert max(abs(bar.get_height()) for bar in chart.patches) < 1e-3 * np.ptp(chart.get_ylim())


def test_an_explorer_reads_a_fraction_as_the_chapters_do():
    controls, image, _ = explorer("wall", eps="1/6", contrast="10").children
    assert [control.value for control in controls.children] == [1 / 6, 10]
    with pytest.raises(ec.InputError, match="eps: .* is not a number"):
        explorer("wall", eps="small")


def test_the_rods_picture_fills_the_range_of_a_fine_period():
    """Two even steps to a period would show a slow beat. Each hundredth of this rod holds ten periods of 2 + cos."""
    x, values = views.misfit(eps=0.001).axes[0].lines[0].get_data()
    assert min(np.ptp(values[(100 * x).astype(int) == part]) for part in range(100)) > 1.8
