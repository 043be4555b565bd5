import numpy as np
import pytest
from PIL import Image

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
        (Image.new("L", (1, 1)), "0=0", "level 0 must be positive"),
        (Image.new("L", (1, 1)), "0=1,5", "no '='"),
        (Image.new("L", (1, 1)), "0=1,0=2", "twice"),
        (Image.new("1", (4000, 4000)), "0=1", "10,000,000 pixels"),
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
