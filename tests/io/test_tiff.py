"""TIFFs as the programs that scans pass through write them."""

import logging
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps

import effcoef as ec

STACK = np.random.default_rng(0).integers(2, size=(5, 6, 7), dtype=np.uint8)
ZYX = {"axes": "ZYX"}
CASES = Path(__file__).parent / "images"


def values(path, phases="0=1,1=10"):
    """The conductivities, in the order of the stored array."""
    material = ec.read_image(path, phases)
    return material.table[material.image, 0, 0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.tif"


@pytest.fixture
def silenced():
    """The user has turned all logging off."""
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


@settings(max_examples=60)
@given(
    dtype=st.sampled_from(["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]),
    byteorder=st.sampled_from("<>"),
    compression=st.sampled_from([None, "zlib", "lzw", "packbits", "zstd"]),
    photometric=st.sampled_from(["minisblack", "miniswhite"]),
    tile=st.sampled_from([None, (16, 16)]),
    bigtiff=st.booleans(),
    metadata=st.sampled_from([None, {}]),
)
def test_stored_values_are_read_whatever_their_type_and_packing(tmp_path_factory, dtype, **options):
    path = tmp_path_factory.getbasetemp() / "packed.tif"
    if dtype == "?" and options["compression"]:
        options["compression"] = "zlib"
    tifffile.imwrite(path, STACK.astype(dtype), **options)
    assert (values(path) == 1 + 9 * STACK).all()


@pytest.mark.parametrize("compression", ["tiff_lzw", "packbits", "group3", "group4", "tiff_ccitt"])
def test_pillows_compressed_bitmaps_are_read(path, compression):
    Image.fromarray(STACK[0] > 0).save(path, compression=compression)
    assert (values(path, "0=1,255=10") == 1 + 9 * STACK[0]).all()


@pytest.mark.parametrize("mode", ["LA", "RGB", "RGBA", "CMYK"])
@pytest.mark.parametrize("compression", [None, "jpeg"])
def test_pillows_colour_modes_are_read(path, mode, compression):
    blocks = np.kron(STACK[0], np.ones((16, 16), dtype=np.uint8))
    Image.fromarray(255 * blocks).convert(mode).save(
        path, compression=compression, **({"quality": 100} if compression else {})
    )
    assert (values(path, "0..9=1,246..=10") == 1 + 9 * blocks).all()


@pytest.mark.parametrize("orientation", range(1, 9))
def test_each_orientation_is_what_pillow_shows_for_a_png(path, orientation):
    picture = Image.fromarray(STACK[0])
    picture.getexif()[274] = orientation
    tifffile.imwrite(path, STACK[0], extratags=[(274, "H", 1, orientation)], resolution=(100, 50))
    assert np.array_equal(values(path), 1 + 9 * np.array(ImageOps.exif_transpose(picture)))
    assert ec.read_image(path, "0..1=1").voxel == ((1, 2) if orientation < 5 else (2, 1))


def test_named_axes_are_put_in_order(path):
    tifffile.imwrite(path, STACK.T[None], metadata={"axes": "CXYZ"}, photometric="minisblack")
    assert np.array_equal(values(path), 1 + 9 * STACK)


def test_a_stack_written_slice_by_slice_with_a_marked_thumbnail(path):
    with tifffile.TiffWriter(path) as file:
        for plane in STACK:
            file.write(plane)
        file.write(STACK[0, :2, :2], subfiletype=1)
    assert np.array_equal(values(path), 1 + 9 * STACK)


def test_imagejs_look_up_table_does_not_change_the_levels(path):
    inverting = np.tile(np.arange(255, -1, -1, dtype=np.uint16) << 8, (3, 1))
    tifffile.imwrite(path, 255 * STACK, imagej=True, metadata=ZYX, colormap=inverting)
    with pytest.warns(UserWarning, match="stored numbers were taken"):
        assert np.array_equal(values(path, "0=1,255=10"), 1 + 9 * STACK)


def test_white_is_zero_is_such_a_table_too(path):
    tifffile.imwrite(path, 255 * STACK, photometric="miniswhite")
    with pytest.warns(UserWarning, match="stored numbers were taken"):
        assert np.array_equal(values(path, "0=1,255=10"), 1 + 9 * STACK)


@pytest.mark.parametrize(
    "options, voxel",
    [
        ({"imagej": True, "resolution": (2, 4), "metadata": ZYX | {"spacing": 3, "unit": "um"}}, (0.5, 0.25, 3)),
        ({"imagej": True, "metadata": ZYX | {"spacing": 500, "unit": "micron", "zunit": "nm"}}, (1, 1, 0.5)),
        ({"imagej": True, "metadata": ZYX}, (1, 1, 1)),
        (
            {
                "ome": True,
                "metadata": ZYX
                | {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 2000, "PhysicalSizeZUnit": "nm"},
            },
            (0.5, 0.25, 2),
        ),
        ({"ome": True, "metadata": ZYX}, None),
        ({"resolution": (72, 72)}, None),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_voxel_is_read_in_one_unit_and_can_be_overridden(path, options, voxel):
    tifffile.imwrite(path, STACK, **options)
    assert ec.read_image(path, "0..1=1").voxel == pytest.approx(voxel)
    assert ec.read_image(path, "0..1=1", voxel=(1, 2, 3)).voxel == (1, 2, 3)


@pytest.mark.parametrize(
    "metadata, message", [({"unit": "inch"}, "no spacing along z"), ({"spacing": 2, "zunit": "rod"}, "understood")]
)
def test_a_spacing_that_is_stated_in_part_is_asked_for(path, metadata, message):
    tifffile.imwrite(path, STACK, imagej=True, resolution=(10, 10), metadata=ZYX | metadata)
    with pytest.raises(ec.InputError, match=f"{message}.*--voxel"):
        ec.read_image(path, "0..1=1")


@pytest.mark.parametrize(
    "array, options, message",
    [
        (STACK, {"imagej": True, "metadata": {"axes": "TYX"}}, "5 time points"),
        (STACK, {"imagej": True}, "5 channels.*'ZYX'"),
        (STACK, {"ome": True, "metadata": {"axes": "CYX"}}, "5 channels"),
        (np.stack([STACK] * 2), {}, "more than three axes"),
        (STACK[:4], {"photometric": "rgb", "planarconfig": "separate"}, "4 channels.*minisblack"),
        (STACK[:3] * 1.0, {"photometric": "rgb", "planarconfig": "separate"}, "3 channels"),
        (STACK, {"photometric": "minisblack", "planarconfig": "contig"}, "7 channels"),
        (STACK * np.nan, {}, "nan"),
        (STACK * 1j, {}, "complex"),
    ],
)
def test_what_is_not_a_stack_of_slices_is_refused(path, array, options, message):
    tifffile.imwrite(path, array, **options)
    with pytest.raises(ec.InputError, match=message):
        values(path)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"compression": "zlib"},
        {"imagej": True, "metadata": ZYX},
        {"ome": True, "metadata": ZYX},
    ],
)
def test_a_file_cut_short_is_never_taken_for_a_smaller_stack(path, options, capfd, silenced):
    tifffile.imwrite(path, STACK, **options)
    whole = path.read_bytes()
    for length in range(8, len(whole), 37):
        path.write_bytes(whole[:length])
        try:
            found = values(path)
        except ec.InputError:
            continue
        assert np.array_equal(found, 1 + 9 * STACK)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", ["slices", "unit-depth.tif"])
@pytest.mark.filterwarnings("error")
def test_a_depth_of_four_widths_is_read(name):
    assert ec.read_image(CASES / name, "0=1,255=10").voxel[2] == 4 * ec.read_image(CASES / name, "0..=1").voxel[0]


def test_slices_of_unlike_spacing_are_refused(tmp_path):
    for depth in (1, 2):
        spacing = {"PhysicalSizeX": 1, "PhysicalSizeY": 1, "PhysicalSizeZ": depth}
        tifffile.imwrite(tmp_path / f"{depth}.tif", STACK[0], ome=True, metadata=spacing)
    with pytest.raises(ec.InputError, match="differs between slices"):
        ec.read_image(tmp_path, "0..1=1")


def described(path, description, **options):
    tifffile.imwrite(path, STACK, description=description, metadata=None, **options)
    return path


def ome(content):
    return f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">{content}</OME>'


def ome_stack(slices, planes):
    sizes = f'SizeX="7" SizeY="6" SizeZ="{slices}" SizeC="1" SizeT="1"'
    return ome(f'<Image ID="Image:0"><Pixels DimensionOrder="XYZCT" Type="uint8" {sizes}>{planes}</Pixels></Image>')


@pytest.mark.parametrize(
    "description, message",
    [
        (ome_stack(3, "<TiffData/>"), "expected 3 frames, got 5"),
        (ome_stack(3, '<TiffData PlaneCount="3"/>'), "5 pages"),
        (ome_stack(6, '<TiffData PlaneCount="2"/><TiffData IFD="2" FirstZ="3" PlaneCount="3"/>'), "5 pages"),
        (
            ome_stack(5, '<TiffData PlaneCount="5"/><TiffData IFD="0"><UUID FileName="lost.tif">a</UUID></TiffData>'),
            "lost",
        ),
        (ome_stack(5, '<TiffData PlaneCount="900000000"/>'), "claims 900,000,000 planes"),
        ("ImageJ=1.54f\nimages=3\nslices=3\n", "5 pages"),
        ("ImageJ=1.54f\nimages=7\n", "5 pages"),
        ("ImageJ=1.54f\nimages=7\nchannels=1\n", "5 pages"),
        ("ImageJ=1.54f\nimages=200000000\nslices=200000000\n", "damaged"),
    ],
)
def test_pages_that_the_header_misdescribes_are_refused(path, description, message, silenced):
    with pytest.raises(ec.InputError, match=message):
        values(described(path, description))


def test_an_imagej_header_may_count_its_images_without_calling_them_slices():
    with tifffile.TiffFile(CASES / "short-header.tif") as file:
        pages = np.array([page.asarray() for page in file.pages])
    assert pages.shape == (6, 40, 48)
    found = values(CASES / "short-header.tif", "0=1,1..=10")
    assert np.array_equal(found, np.where(pages, 10, 1))


@pytest.mark.parametrize("in_its_place", [b"others=8", b"frames=1", b"slices=4"])
def test_a_wrong_count_of_slices_does_not_let_a_part_pass_for_the_stack(path, in_its_place):
    """ImageJ describes only the first page of a large stack, and tifffile finds the others by the count of slices."""
    path.write_bytes((CASES / "one-directory.tif").read_bytes().replace(b"slices=8", in_its_place))
    with pytest.raises(ec.InputError, match="header does not describe"):
        values(path)


def test_a_claim_is_checked_before_tifffile_lists_its_planes(monkeypatch):
    monkeypatch.setattr(tifffile.TiffFile, "series", None)
    with pytest.raises(ec.InputError, match="claims 200,000,000 planes"):
        values(CASES / "claims-slices.ome.tif")


def test_ome_planes_may_be_stored_in_any_order(path):
    planes = "".join(f'<TiffData IFD="{page}" FirstZ="{4 - page}"/>' for page in range(5))
    assert np.array_equal(values(described(path, ome_stack(5, planes))), 1 + 9 * STACK[::-1])


@pytest.mark.filterwarnings("error")
def test_planes_at_uneven_depths_are_refused(path):
    def at(*depths):
        planes = "".join(f'<Plane TheZ="{k}" TheC="0" TheT="0" PositionZ="{z}"/>' for k, z in enumerate(depths))
        return described(path, ome_stack(5, "<TiffData/>" + planes))

    assert np.array_equal(values(at(0, 1.01, 2, 2.99, 4)), 1 + 9 * STACK)
    with pytest.raises(ec.InputError, match="differs between slices"):
        values(at(0, 1, 2, 5, 6))


def test_a_spacing_in_a_companion_file_is_asked_for(path):
    described(path, ome('<BinaryOnly MetadataFile="scan.companion.ome" UUID="a"/>'))
    with pytest.raises(ec.InputError, match="kept in another file"):
        values(path)
    assert np.array_equal(ec.read_image(path, "0=1,1=10", voxel=(1, 1, 2)).image, STACK)


@pytest.mark.parametrize("ome", [False, True])
def test_smaller_copies_of_the_slices_are_harmless(path, ome):
    with tifffile.TiffWriter(path, ome=ome) as file:
        file.write(STACK, subifds=1, metadata=ZYX)
        file.write(STACK[:, ::2, ::2].copy(), subfiletype=1, photometric="minisblack")
    assert np.array_equal(values(path), 1 + 9 * STACK)


def test_a_makers_tag_that_cannot_be_read_is_harmless(path):
    tifffile.imwrite(path, STACK, extratags=[(65000, "H", 1, 7, True), (65001, "s", 0, b"\x81\x8d", True)])
    path.write_bytes(path.read_bytes().replace(b"\xe8\xfd\x03\x00", b"\xe8\xfd\x63\x00"))  # To an unknown type.
    assert np.array_equal(values(path), 1 + 9 * STACK)
