from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps

import effcoef as ec

MASK = np.array([[1, 0, 0], [1, 1, 0]], dtype=np.uint8)
EXPECTED = np.array([[10, 10], [10, 1], [1, 1]])  # Indexed by x, and then by y upwards.


def palette(colours):
    image = Image.fromarray(MASK).convert("P")
    image.putpalette(colours)
    return image


@pytest.mark.parametrize("suffix", ["png", "tiff"])
@pytest.mark.parametrize(
    "image, phases",
    [
        (Image.fromarray(255 * MASK), "0=1,255=10"),
        (Image.fromarray(MASK > 0), {0: 1, 255: 10}),
        (Image.fromarray(MASK > 0), {0: 1, 1: 10}),
        (Image.fromarray(MASK > 0), {False: 1, True: 10}),
        (Image.fromarray(MASK > 0), "0..89=1,90..255=10"),
        (Image.fromarray(89 + MASK), "0..89=1,90..255=10"),
        (Image.fromarray(255 * MASK).convert("RGB"), "..89=1,90..=10"),
        (Image.fromarray(40_000 * MASK.astype(np.uint16)), "0=1, 40000=10, 7=3"),
        (Image.fromarray(255 * MASK).convert("RGBA"), "0=1,255=10"),
        (Image.fromarray(np.uint8(MASK[..., None] * [255, 0, 1])), "#000000=1,#FF0001=10"),
        (palette([255, 255, 255, 0, 0, 0]), "255=1,0=10"),
        (palette([255, 0, 0, 0, 0, 255]), {(255, 0, 0): 1, "#0000ff": 10}),
        (palette([255, 0, 0, 0, 0, 255]), "0=1,1=10"),
    ],
)
def test_each_kind_of_image_gives_the_same_material(tmp_path, suffix, image, phases):
    image.save(path := tmp_path / f"image.{suffix}")
    material = ec.read_image(path, phases)
    assert (material.table[material.labels, 0, 0] == EXPECTED).all()


def test_pages_are_layers_along_z(tmp_path):
    pages = [Image.new("L", (3, 2), level) for level in (0, 255)]
    pages[0].save(path := tmp_path / "stack.tif", save_all=True, append_images=pages[1:])
    assert np.diag(ec.homogenize(ec.read_image(path, "0=1,255=3")).coefficient) == pytest.approx([2, 2, 1.5])


def test_a_phase_may_be_a_tensor(tmp_path):
    Image.new("L", (1, 1), 9).save(path := tmp_path / "one.png")
    assert ec.read_image(path, "9=3:1:2").table.tolist() == [[[3, 1], [1, 2]]]


@pytest.mark.parametrize(
    "image, phases, message",
    [
        (Image.fromarray(np.uint8([[0, 128, 255]])), "0=1,255=10", "level 128.*3 levels: 0, 128, 255"),
        (Image.new("RGB", (1, 1), "red"), "0=1", "#ff0000"),
        (Image.new("RGBA", (1, 1)), "0=1", "transparent"),
        (Image.new("L", (1, 1)), "0=-1", "level 0 must be positive"),
        (Image.new("L", (1, 1)), "0=1,5", "no '='"),
        (Image.new("L", (1, 1)), "0=1,0=2", "twice"),
        (Image.new("L", (1, 1)), "0-89=1", "as 0..89"),
        (Image.new("L", (1, 1)), "0..9=1,9..20=2", "overlap"),
        (Image.new("RGB", (1, 1), "red"), "0..=1", "#ff0000"),
        (Image.new("1", (7200, 7200)), "0=1", "50,000,000 pixels"),
    ],
)
def test_a_bad_image_or_phase_is_refused(tmp_path, image, phases, message):
    image.save(path := tmp_path / "image.png")
    with pytest.raises(ec.InputError, match=message):
        ec.read_image(path, phases)


def test_a_truncated_file_is_refused(tmp_path):
    Image.effect_noise((64, 64), 50).save(path := tmp_path / "image.png")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ec.InputError, match="Cannot read"):
        ec.read_image(path, "0=1")


def test_a_png_with_unequal_resolutions_has_long_pixels(tmp_path):
    Image.fromarray(MASK).save(tmp_path / "long.png", dpi=(254, 127))
    assert ec.read_image(tmp_path / "long.png", "0..1=1").voxel == pytest.approx((1, 2))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_square_png_is_read_as_pillow_shows_it_and_its_pixels_rotate_with_it(tmp_path, orientation):
    """Exif's orientations 5 to 8 swap rows and columns."""
    picture = Image.fromarray(np.uint8([[1, 2], [3, 4]]))
    picture.getexif()[274] = orientation
    picture.save(tmp_path / "rotated.png", dpi=(254, 127), exif=picture.getexif())
    material = ec.read_image(tmp_path / "rotated.png", {level: level for level in range(1, 5)})
    assert np.array_equal(material.table[material.image, 0, 0], ImageOps.exif_transpose(picture))
    assert material.voxel == pytest.approx((1, 2) if orientation < 5 else (2, 1))


def test_a_missing_image_is_named(tmp_path):
    with pytest.raises(ec.InputError, match="lost.png: No such file"):
        ec.read_image(tmp_path / "lost.png", "0=1")


@pytest.mark.parametrize("array", [MASK, MASK > 0, np.asfortranarray(MASK, dtype=">f4")])
def test_an_array_is_read(tmp_path, array):
    np.save(tmp_path / "mask.npy", array)
    material = ec.read_image(tmp_path / "mask.npy", "0=1,1=10")
    assert (material.table[material.labels, 0, 0] == EXPECTED).all()


@pytest.mark.parametrize(
    "array, message",
    [(np.zeros((2, 2, 2, 3)), "1 to 3 axes"), (np.array(["a"]), "not real"), (np.array([{}]), "Cannot read")],
)
def test_an_array_that_is_no_image_is_refused(tmp_path, array, message):
    np.save(tmp_path / "mask.npy", array)
    with pytest.raises(ec.InputError, match=message):
        ec.read_image(tmp_path / "mask.npy", "0=1")


def slices(folder, *names):
    """Each slice holds its own place in the list, from 1."""
    for place, name in enumerate(names, 1):
        Image.new("L", (3, 2), place).save(folder / name)
    material = ec.read_image(folder, {level: level for level in range(1, 20)})
    return material.table[material.labels[0, 0], 0, 0].tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["png", "TIF", "bmp"])
def test_a_folder_is_read_in_natural_order_without_its_other_files(tmp_path, suffix):
    for name in ("scan.log", "Thumbs.db", f"._run3_8.{suffix}"):
        (tmp_path / name).write_text("not a slice")
    assert slices(tmp_path, *(f"run3_{number}.{suffix}" for number in range(8, 13))) == [1, 2, 3, 4, 5]


def test_slices_with_different_palettes_are_read_as_they_are_shown(tmp_path):
    palette([0, 0, 0, 255, 255, 255]).save(tmp_path / "1.png")
    palette([255, 255, 255, 0, 0, 0]).save(tmp_path / "2.png")
    Image.fromarray(255 * MASK).save(tmp_path / "3.png")
    assert np.array_equal(ec.read_image(tmp_path, "0=1,255=10").image, [MASK, 1 - MASK, MASK])


@pytest.mark.parametrize(
    "names, message", [("1.png 2.png 4.png", "between 2.png and 4.png"), ("1.png 2.png preview.png", "named alike")]
)
def test_a_missing_or_a_stray_slice_is_refused(tmp_path, names, message):
    with pytest.raises(ec.InputError, match=message):
        slices(tmp_path, *names.split())


@pytest.mark.parametrize(
    "names, message",
    [("", "no slices"), ("1.png 2.tif", "mixes"), ("z1_c1.png z1_c2.png z2_c1.png z2_c2.png", "channels")],
)
def test_a_folder_that_is_not_one_stack_is_refused(tmp_path, names, message):
    with pytest.raises(ec.InputError, match=message):
        slices(tmp_path, *names.split())


def test_a_slice_of_another_size_is_named(tmp_path):
    Image.new("L", (9, 9), 1).save(tmp_path / "3.png")
    with pytest.raises(ec.InputError, match="3.png in .* differs in size"):
        slices(tmp_path, "1.png", "2.png")


CASES = Path(__file__).parent / "images"


def test_an_inverting_palette_leaves_the_stored_numbers_and_that_is_said():
    """A quarter of the pixels store 255."""
    with pytest.warns(UserWarning, match="The stored numbers were taken"):
        material = ec.read_image(CASES / "inverted-palette.png", "0=1,255=10")
    assert material.table[material.labels].mean() == 3.25


def test_colours_that_differ_from_the_stored_numbers_are_refused_if_the_phases_fit_both(tmp_path):
    palette([1, 1, 1, 0, 0, 0]).save(tmp_path / "swapped.png")
    with pytest.raises(ec.InputError, match="fit both.*plain grey"):
        ec.read_image(tmp_path / "swapped.png", "0=1,1=10")


def test_a_large_array_is_too_large_before_it_is_mapped(tmp_path):
    with open(tmp_path / "large.npy", "wb") as file:
        np.lib.format.write_array_header_2_0(file, {"descr": "u1", "fortran_order": False, "shape": (2000,) * 3})
    with pytest.raises(ec.InputError, match="more than 50,000,000 pixels"):
        ec.read_image(tmp_path / "large.npy", "0=1")
