import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import effcoef as ec

IMAGES = Path(__file__).parents[1] / "io/images"
A_STAR = np.diag([19.3378, 11.8312])  # The paper's


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "good.csv").write_text("load,power\nnx,0.25\n")
    Image.fromarray(np.uint8([[0, 255, 0, 255], [0, 255, 0, 255]])).save("stripes.png")


def test_an_image_as_a_cell_and_as_a_specimen(cli, piped):
    result = json.loads(cli("homogenize", "stripes.png", "--phases", "0=1,255=3", "--json").stdout)
    assert result["coefficient"] == pytest.approx(np.diag([1.5, 2]), abs=1e-9)
    assert result["reuss"][0][0] == pytest.approx(1.5) and result["voigt"][0][0] == pytest.approx(2)
    assert piped("simulate stripes.png --phases 0=1,255=3")["coefficient"][0][0] == pytest.approx(1.5)


def test_homogenize_periodic(cli):
    assert json.loads(cli("homogenize", "periodic", "--json").stdout)["coefficient"] == pytest.approx(A_STAR, abs=1e-3)


@pytest.mark.parametrize("domain", ["cube", "box:1,0.8,0.6"])
def test_steklov_loads_determine_a_3d_tensor(piped, domain):
    Image.new("L", (2, 2)).save("stack.tif", save_all=True, append_images=[Image.new("L", (2, 2))])
    result = piped(f"simulate stack.tif --phases 0=5:1:0.5:3:-0.3:2 --loads steklov --domain {domain} --divisions 4")
    assert result["coefficient"] == pytest.approx(np.array([[5, 1, 0.5], [1, 3, -0.3], [0.5, -0.3, 2]]), abs=0.02)


@pytest.mark.parametrize(
    "line, message",
    [
        ("homogenize stripes.png", "2 levels: 0, 255"),
        ("homogenize good.csv --phases 0=1", "PNG"),
        ("homogenize absent.tif --phases 0=1", "or an image file"),
        ("homogenize stripes.png --phases 0..255=1 --voxel 1,1,4", "DX,DY"),
        ("homogenize stripes.png --phases 0=1e-9,255=1", "Give 0"),
        ("homogenize stripes.png --phases 0..255=1 --plot nowhere/flux.png", "folder that exists"),
        ("homogenize stripes.png --phases 0..255=1 --plot stripes.png", "overwrite"),
        ("homogenize periodic --voxel 1,2", "is for an image"),
        ("homogenize periodic --boundary plates", "Mixed boundary conditions .* are for"),
        ("simulate stripes.png --phases 0=0,255=1", "level 0 is a void.*energy infinite"),
    ],
)
def test_bad_input_gets_one_line_and_a_failing_exit(cli, line, message):
    done = cli(*line.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert re.search(message, done.stderr) and done.stderr.count("\n") == 1


@pytest.fixture
def homogenized(cli):
    def run(name, phases, *options):
        done = cli("homogenize", IMAGES / name, "--phases", phases, *options, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


ALONG = 0.75 + 0.25 * 10
ACROSS = 1 / (0.75 + 0.25 / 10)
OBNOSOV = np.sqrt(31 / 13)  # A square of area ¼ and conductivity 10


@pytest.mark.parametrize(
    "name, upper, expected",
    [
        *((name, 1, [ALONG, ALONG, ACROSS]) for name in ("mask.tif", "float64.tif", "int64.tif", "big-endian.tif")),
        ("layers.npy", 255, [ALONG, ALONG, ACROSS]),
        ("mask.tif", 255, [ALONG, ALONG, ACROSS]),
        ("one-directory.tif", 255, [ALONG, ALONG, ACROSS]),
        ("white-is-zero.tif", 255, [ACROSS, ALONG]),
        ("tall-voxels.tif", 255, [OBNOSOV, ALONG, OBNOSOV]),
    ],
)
def test_files_of_each_kind_give_their_exact_tensors(homogenized, name, upper, expected):
    result = homogenized(name, f"0=1,{upper}=10")
    assert (np.diag(result["lower"]) <= expected).all() and (expected <= np.diag(result["upper"])).all()
    assert result["error"] < 1e-4
    assert result["fractions"] == {"0": 0.75, str(upper): 0.25}
    # Such a file shows each level as the other, and the phases fit both.
    said = ["stored numbers were taken" in warning for warning in result["warnings"]]
    assert said == ([True] if name == "white-is-zero.tif" else [])


def test_the_voxel_option_overrides_the_file(homogenized):
    result = homogenized("tall-voxels.tif", "0=1,255=10", "--voxel", "2,2,2")
    assert result["voxel"] == [2, 2, 2] and result["shape"] == [16, 2, 4]
    assert np.diag(result["coefficient"])[[0, 2]] == pytest.approx([1.650, 1.446], rel=1e-3)  # As 138258f gives cubes


def test_channels_are_not_taken_for_slices(cli):
    assert "has 2 channels" in cli("homogenize", IMAGES / "two-channels.tif", "--phases", "0=1,255=10").stderr


def test_a_turned_image_is_the_same_compressed_or_not(homogenized):
    result = homogenized("turned.tif", "0=1,255=10")
    assert result == homogenized("turned-compressed.tif", "0=1,255=10") and result["shape"] == [8, 12]


def test_a_winding_channel_conducts_between_plates_and_is_no_periodic_cell(homogenized):
    """It is 2 wide and runs 20 between its two bends and beside them. A square bend counts for 0.559 squares."""
    plates = homogenized("channel.png", "0=0,255=1", "--boundary", "plates")
    assert plates["coefficient"][0][0] == pytest.approx(1 / (20 / 2 + 2 * (1 - 2 * np.log(2) / np.pi)), rel=1e-3)
    assert not any("periodic" in warning for warning in plates["warnings"])
    assert "not a periodic cell: along x its" in homogenized("channel.png", "0=0,255=1")["warnings"][0]


@pytest.mark.parametrize("boundary", ["periodic", "plates"])
def test_a_blocked_sample_gives_zero_and_says_so(homogenized, boundary):
    result = homogenized("blocked.png", "0=0,255=1", "--boundary", boundary)
    assert result["coefficient"] == pytest.approx(np.diag([0, 0.95]), rel=1e-10, abs=0)
    assert re.fullmatch("No path crosses .* along x, .*", *result["warnings"])


def test_following_the_hint_on_divisions_lowers_the_error(homogenized):
    for options in ([], ["--divisions", "2"]):
        first = homogenized("speckle.png", "0=1,255=40", *options)
        advised = re.search(r"--divisions (\d+)", first["warnings"][-1])[1]
        assert homogenized("speckle.png", "0=1,255=40", "--divisions", advised)["error"] < 0.8 * first["error"]


def test_the_report_says_what_was_read_and_a_plot_is_drawn(cli):
    line = ["--phases", "0..89=1,90..255=10", "--boundary", "plates", "--plot", "flux.png", "--divisions", "2"]
    report = cli("homogenize", IMAGES / "tall-voxels.tif", *line).stdout
    for part in ("16 x 2 x 4 voxels", "each 1 x 1 x 4", "two plates", "25% of level 90..255", "error of imaging"):
        assert part in report
    assert "A12" not in report and Image.open("flux.png").width > 500


def test_the_report_of_an_image_and_of_no_other_cell_says_that_it_is_of_one_piece(cli):
    stiffnesses = {0: ec.isotropic_stiffness(1, 0.3), 1: ec.isotropic_stiffness(2, 0.3)}
    reports = [
        cli("homogenize", "stripes.png", "--phases", "0=1,255=3").stdout,
        str(ec.homogenize(ec.Pixels([[1, 3], [1, 3]]), boundary="plates")),
        str(ec.homogenize(ec.Pixels([[0, 1]], stiffnesses))),
    ]
    for report in reports:
        (line,) = [line for line in report.splitlines() if "random material" in line]
        assert "describes this image" in line and "homogenized tensor by a statistical error" in line
    assert "random material" not in cli("homogenize", "periodic").stdout


def test_a_sample_that_nothing_crosses_has_a_result_but_no_plot(cli):
    done = cli("homogenize", "stripes.png", "--phases", "0..255=0", "--plot", "flux.png")
    assert done.returncode == 0 and "was not written" in done.stderr


def test_a_simulated_image_keeps_the_proportions_of_its_pixels(cli):
    assert "rectangle:1,1.5" in cli("simulate", "stripes.png", "--phases", "0=1,255=3", "--voxel", "1,3").stdout


def test_an_array_of_conductivities_needs_no_phases(cli):
    done = cli("homogenize", IMAGES / "field.npy", "--json")
    coefficient = np.array(json.loads(done.stdout)["coefficient"])
    assert coefficient == pytest.approx(ec.homogenize(ec.Pixels(np.load(IMAGES / "field.npy"))).coefficient)
    assert coefficient.diagonal() == pytest.approx([0.971, 1.032], abs=5e-4) and not done.stderr
    assert "Phases: 576, from level 0.0202" in cli("homogenize", IMAGES / "field.npy", "--divisions", 1).stdout


@pytest.mark.parametrize("name, kind", [("layers.npy", float), ("layers.tif", np.float32)])
def test_values_that_may_be_labels_are_taken_for_conductivities_with_a_warning(cli, piped, name, kind):
    """Layers of 1 and 3 have the harmonic mean across them, and the arithmetic mean along."""
    save = np.save if name.endswith("npy") else tifffile.imwrite
    unit = 1 if name.endswith("npy") else 0.5
    save(name, unit * np.array([[1, 3, 1, 3]] * 2, dtype=kind))
    done = cli("homogenize", name, "--json")
    assert json.loads(done.stdout)["coefficient"] == pytest.approx(unit * np.diag([1.5, 2]), abs=1e-9)
    assert "taken for conductivities" in done.stderr
    assert piped(f"simulate {name}")["coefficient"][0][0] == pytest.approx(1.5 * unit)


def printed_columns(result):
    rows = [line.split()[1:] for line in str(result).splitlines() if re.match(r"A\d\d ", line)]
    return np.array(rows, dtype=float).T


def test_the_printed_bounds_of_an_oblique_band_hold_each_entry(cli):
    """The finer solve is within 1e-3 of the exact tensor, and the coarse bounds are far wider."""
    line = ["homogenize", IMAGES / "band.npy", "--phases", "0=1,1=10"]
    close = printed_columns(cli(*line).stdout)[0]
    for options in ([], ["--divisions", 1]):
        coefficient, lower, upper, reuss, voigt = printed_columns(cli(*line, *options).stdout)
        for entries in (coefficient, close):
            assert (lower < entries).all() and (entries < upper).all()
            assert (reuss < entries).all() and (entries < voigt).all()
