"""What chapters with parameters say of their default run, held to what this build recorded."""

import numpy as np
import pandas as pd
import pytest

from effcoef.book import collect


@pytest.fixture
def recorded(built):
    return lambda name: collect(built.parent / f"jupyter_execute/book/{name}.ipynb")


@pytest.mark.parametrize("name", ["one_dimension", "periodic", "checkerboard", "noise", "one_sample", "fewer_boards"])
def test_a_default_run_gives_no_warning(recorded, name):
    assert recorded(name)["warnings"] == []


def test_the_findings_on_me_are_marked_in_its_rows(recorded):
    """The paper takes three loads below ε = 0.2, and its checkerboard is isotropic."""

    def marked(name):
        rows = [row for row in recorded(name)["errors"] if row["series"] in ("ME", "MS", "MV")]
        return {(row["series"], row["eps"]): row["remark"] for row in rows if row["remark"]}

    three_loads = {("ME", size): "undetermined" for size in (1 / 6, 0.1, 0.05, 0.025)}
    assert marked("checkerboard") == {("ME", 0.25): "inexact"} | three_loads
    assert marked("periodic") == {("ME", 0.4): "inexact"}


def test_the_rate_is_eps(recorded):
    frame = pd.DataFrame(recorded("conventions")["errors"])
    errors = frame.pivot(index="eps", columns=["mesh", "series"], values="err_star")[::-1]
    slopes = np.log2(errors.shift() / errors)  # Each period is half the one before.
    assert slopes["converged"].ffill().iloc[-1].drop("MV").between(1, 1.12).all()
    assert (np.diff(slopes["converged", "MV"].dropna()) < 0).all()
    volume = errors["converged", "MV"].dropna().loc[0.1:]
    assert volume.to_numpy() == pytest.approx(0.0034 * volume.index + 0.18 * volume.index**2, rel=0.04)

    steep = slopes.loc[0.05, "linear"]
    assert (steep > slopes.loc[0.05, "converged"]).all()
    assert [steep.min(), steep.max()] == pytest.approx([1.3, 3.6], abs=0.05)
    assert frame.query("mesh == 'converged'")["A11"].max() < 19.3376
    share = errors["converged", "ME-uniform"] / errors["converged", "ME"]
    assert (share.loc[:0.025] < 1).all() and share.loc[0.0125:].between(0.95, 1.05).all()


def test_the_wall_gains_on_the_papers_two_materials(recorded):
    results = recorded("wall")
    periodic, boards = (pd.DataFrame(results[key]).pivot(index="eps", columns="series") for key in ("errors", "boards"))
    gains = periodic["err_star", "ME-uniform"] / periodic["err_star", "ME-wall"]
    assert [gains.min(), gains.max()] == pytest.approx([4, 14], abs=0.5)
    assert (periodic["err_star", "ME-wall"] < periodic["bias", "ME-wall"]).all()

    left = boards["err_star", "ME-wall"]
    assert boards.loc[0.025, ("err_star", "ME-uniform")] / left[0.025] == pytest.approx(4.5, abs=0.05)
    assert left[0.025] == pytest.approx(0.0022, abs=5e-5) and left[0.025] > 0.7 * left[0.05]
    chance = np.linalg.norm(np.triu(boards.loc[0.025, ("std", "ME-wall")])) / np.hypot(8, 8)
    assert chance == pytest.approx(0.0008, abs=5e-5)
    assert boards.loc[0.25, ("bias", "ME-wall")] < left[0.25]


def test_the_walls_price_and_where_it_fails(recorded):
    results = recorded("wall")
    plain, walled = results["example"]
    assert walled[""].startswith("14 loads") and walled["err_star"] < min(plain["err_star"] / 10, walled["bias"])
    assert results["crossing"] == pytest.approx(0.01, rel=0.1)
    assert results["tried"] == pytest.approx(np.ones((2, 2)), rel=0.4)
    disk, l_shape, cube = results["shapes"]
    assert disk["plain"] < 0.005 and disk["gain"] < 2 < l_shape["gain"] and cube["warns"] == "yes"
    *coarse, fine, stark = results["hard"]
    assert [(round(row["gain"]), row["warns"]) for row in coarse] == [(2, "yes")] * 2
    assert fine["wall"] < fine["bias"] and stark["wall"] > 0.02 and stark["warns"] == "yes"


def test_the_laboratorys_wrong_reading_weights_and_grain(recorded):
    results = recorded("laboratory")
    assert results["halved"]
    assert results["weights"]["measured"] - results["weights"]["model"] == pytest.approx(2 * 0.1**2, rel=0.3)
    assert abs(results["weights"]["model"]) < 0.01
    spreads = np.array(results["grain"]["std"])  # (sizes, by points and by fluxes)
    assert results["grain"]["mean"][-1] == pytest.approx([8, 8], rel=0.1)
    assert spreads[:, 0].sum() > spreads[:, 1].sum() and (spreads[-1] < spreads[0]).all()


def test_only_the_bulks_intervals_hold_it_and_its_weights_help_point_contacts(recorded):
    plain, bulk, plain_wired, bulk_wired = recorded("one_sample")["fits"]
    assert plain["held"] <= 3 and min(bulk["held"], bulk_wired["held"]) >= 17
    assert bulk["error"] == pytest.approx(plain["error"], rel=0.05)
    assert bulk["error"] == pytest.approx(0.05 * np.log(2), rel=0.3)
    assert plain_wired["warned"] == 20 and bulk_wired["error"] < 0.65 * plain_wired["error"]


def test_what_the_wall_fit_leaves(recorded):
    results = recorded("wall")
    assert results["unwalled"]["err_star"] > results["example"][0]["err_star"]
    over_square = pd.DataFrame(results["remainders"])
    assert np.diff(over_square["the paper's cell"]) == pytest.approx([0.074] * 3, rel=0.02)
    assert over_square["oblique layers"].to_numpy() == pytest.approx(0.046, rel=0.03)


def test_opposite_cells_look_alike_and_the_corrector_gives_the_ripple(recorded):
    results = recorded("homogenization")
    spots, holes, stuffed = (np.array(results["energies"][name]) for name in ("spots", "holes", "stuffed"))
    assert abs(holes / spots - 1)[:2].max() < 0.01 and abs(holes / spots - 1)[-1] > 0.5
    assert abs(stuffed / spots - 1).max() < 0.015
    for row in results["cells"]:
        assert row["harmonic mean"] < row["from the corrector"] == pytest.approx(1, abs=1e-3)
        assert row["arithmetic mean"] > 1.1
    without, with_it = results["gradient_errors"]
    assert with_it < without / 10


def test_the_fits_coarse_mesh_is_most_of_the_gap_from_scratch(recorded):
    chapter, fine_model, fine_sample, introduction = (row["err_star"] for row in recorded("from_scratch")["distances"])
    assert chapter - fine_model > chapter - introduction > 0 and fine_model < fine_sample


def test_choosing_loads_gains_nothing_over_good_fixed_ones(recorded):
    """A lead counts if it is over two standard errors."""
    results = recorded("selection")
    rows = pd.DataFrame(results["success"] + results["control"] + results["felts"]).query("noise > 0.03")
    ahead = (rows["lead"] > 2 * rows["lead_se"]).groupby(rows["series"])
    assert ahead.all()[["ME", "fixed"]].all() and not ahead.any()[["ME-uniform", "planned"]].any()
