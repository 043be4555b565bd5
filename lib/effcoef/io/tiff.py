"""Read a TIFF: its stored values, what its axes mean, and its voxel."""

import math
import re
import threading
from typing import Any
from unittest import mock
from xml.etree import ElementTree

import numpy as np
from tifffile import TiffFile, TiffPage

from ..core.checks import InputError, quoted
from ..core.tensors import Array
from .scan import UNCLEAR, WHITE, Scan, colour_levels, from_resolution, grey_ramp, require_opaque, require_small_enough

HARMLESS = re.compile(
    r"Tag (0|269|27[12]|30[56]|31[56]|700|\d{4,5}) @|is not a valid|coercing|GDAL_NODATA|GeoKey|estimating|Datetime|"
    r"correcting LSM|read_(uic|lsm|tvips|micromanager|json|utf8)|(imagej|fluoview|ini|artist)_metadata"
)
"""tifffile reads what it can, and warns of the rest. These are about captions and makers' notes, not pixels."""
ONE_AT_A_TIME = threading.Lock()
"""tifffile has one log for all threads."""
OME_COUNTS = ("SizeZ", "SizeC", "SizeT", "PlaneCount", "NumPlanes")
MOST_PLANES = 1_000_000
"""tifffile lists every plane that a header claims before it looks for any. This many take a tenth of a second."""
UNEVEN = 0.3
"""Gaps between slices that differ by more than this share are no jitter of the stage."""
SLICE_AXES = "ZQI"
"""tifffile's codes for depth, for an axis of unknown meaning, and for a plain run of pages."""
OTHER_AXES = {"C": "channels", "T": "time points", "S": "channels", "E": "wavelengths"}
METRES = {
    "m": 1.0,
    "cm": 1e-2,
    "mm": 1e-3,
    **dict.fromkeys(["um", "µm", "μm", "\\u00b5m", "micron", "microns"], 1e-6),
    "nm": 1e-9,
    **dict.fromkeys(["å", "\\u00c5", "angstrom"], 1e-10),
    "pm": 1e-12,
    **dict.fromkeys(["in", "inch"], 0.0254),
}
"""Units of length as ImageJ and OME spell them, in lower case."""

Length = tuple[float, str]
"""A number and its unit."""


def read_tiff(path: str) -> Scan:
    """The one image or stack that a TIFF holds."""
    # A stand-in for the logger hears everything, whatever level the user has set, and keeps it off the console.
    with ONE_AT_A_TIME, mock.patch("tifffile.tifffile.logger") as logger, TiffFile(path) as file:
        _require_few_planes(file, path)
        values, axes, page = _pixels(file, path)
        complaints = [arguments[0] for level, arguments, _ in logger().method_calls if level != "debug"]
        _require_whole(file, complaints, path)
        values = _in_order(values, axes, path)
        values, coloured = _merged_channels(values, page, path)
        is_display = page.photometric.name == "PALETTE" and file.series[0].kind in ("imagej", "ome", "shaped")
        scan = Scan(values, coloured, _sides(file, page), _palette(page), is_display)
        return scan.upright(page.tags.valueof("Orientation", 1))


def _require_few_planes(file: TiffFile, path: str) -> None:
    for element in ElementTree.fromstring(file.ome_metadata).iter() if file.is_ome else ():
        planes = math.prod(int(element.get(name, 1)) for name in OME_COUNTS)
        if planes > MOST_PLANES:
            raise InputError(f"{path} claims {planes:,} planes, and the limit is {MOST_PLANES:,}. Save fewer slices.")


def _require_whole(file: TiffFile, complaints: list[str], path: str) -> None:
    """Refuse a file of which tifffile skipped a page, or filled one with zeros."""
    for entry in complaints:
        if not HARMLESS.search(entry):
            cause = quoted(re.sub("^<.*?> ", "", entry), 120)
            raise InputError(f"{path} is damaged or cut short: tifffile says {cause}. Copy or save it again.")
    images = [level for one in file.series for level in one.levels if not level.keyframe.is_reduced]
    read = sum(image.size // image.keyframe.size for image in images)
    stored = sum(not page.aspage().is_reduced for page in file.pages)
    # tifffile does not check ImageJ's count of images. Several channels may share one page.
    header = file.imagej_metadata or {}
    counted = header.get("images", 0) // header.get("channels", 1)
    has_gap = any(page is None for image in images if image.kind == "ome" for page in image)
    if read < max(stored, counted) or has_gap:
        raise InputError(
            f"{path} has {stored} pages, which its header does not describe correctly. Save the stack again."
        )


def _pixels(file: TiffFile, path: str) -> tuple[Array, str, TiffPage]:
    """The array, the codes of its axes, and the page that describes it. Marked thumbnails are passed over."""
    series = [one for one in file.series if not one.keyframe.is_reduced] or file.series
    first = series[0]
    require_small_enough([len(series), first.size // first.keyframe.samplesperpixel], path)
    if len(series) == 1:
        return first.asarray(), first.axes, first.keyframe
    # A stack that was written one slice at a time has a series for each.
    if len({(one.shape, one.dtype, one.keyframe.photometric) for one in series}) > 1:
        raise InputError(f"The pages of {path} differ in size or mode. Save the slices alike, without a thumbnail.")
    if first.kind == "ome" or len(first.pages) > 1:
        raise InputError(f"{path} holds {len(series)} separate images. Save the one you want in a file of its own.")
    return np.stack([one.asarray() for one in series]), "I" + first.axes, first.keyframe


def _in_order(values: Array, axes: str, path: str) -> Array:
    """The array indexed by (slice,) row, column, channel. Any other axis that is longer than 1 is refused."""
    for code in "YXS":
        if code not in axes:
            values = values[..., None]
            axes += code
    plane = [axes.index(code) for code in "YXS"]
    others = [axis for axis in range(values.ndim) if axis not in plane]
    long = [axis for axis in others if values.shape[axis] > 1]
    for axis in long:
        if axes[axis] not in SLICE_AXES:
            what = OTHER_AXES.get(axes[axis], f"planes along an axis {axes[axis]} that is not depth")
            raise InputError(
                f"{path} has {values.shape[axis]} {what}. Save the one that holds the phases in a file of its own. If "
                "they are really slices, say so in ImageJ under Image > Properties, or with tifffile's "
                "metadata={'axes': 'ZYX'}."
            )
    if len(long) > 1:
        raise InputError(f"{path} has more than three axes. Save one channel at one time, as a stack of slices.")
    shape = [values.shape[axis] for axis in long + plane]
    return values.transpose(others + plane).reshape(shape)


def _merged_channels(values: Array, page: TiffPage, path: str) -> tuple[Array, bool]:
    """One level for each pixel's channels, which lie along the last axis, and whether the levels are colours."""
    kind = page.photometric.name
    extras = [int(extra) for extra in page.extrasamples]
    is_alpha = extras in ([1], [2])  # Premultiplied, or not.
    if kind == "RGB" and (values.dtype != np.uint8 or extras) and page.planarconfig.name == "SEPARATE":
        raise _channels(values, path)
    if is_alpha and values.dtype.kind == "u":
        require_opaque(values[..., -1], np.iinfo(values.dtype).max, path)
        values = values[..., :-1]
    if values.shape[-1] == 1:
        return values[..., 0], False
    if kind == "RGB" and values.dtype != np.uint8 and (values == values[..., :1]).all():
        return values[..., 0], False
    if kind == "SEPARATED" and values.dtype == np.uint8 and values.shape[-1] == 4:  # Cyan, magenta, yellow and black
        inks = values.astype(np.int32)
        return colour_levels(np.rint((WHITE - inks[..., :3]) * (WHITE - inks[..., 3:]) / WHITE)), True
    decoded_to_rgb = kind == "YCBCR" and "JPEG" in page.compression.name
    if (kind == "RGB" or decoded_to_rgb) and values.dtype == np.uint8 and values.shape[-1] == 3:
        return colour_levels(values), True
    raise _channels(values, path)


def _channels(values: Array, path: str) -> InputError:
    return InputError(
        f"{path} has {values.shape[-1]} channels that are not plain 8-bit colour. Save it as grey. If they are really "
        "slices, write them with tifffile's photometric='minisblack'."
    )


def _palette(page: TiffPage) -> Array | None:
    if page.photometric.name == "PALETTE":
        colours = page.colormap.T
        # The entries should have 16 bits, but some programs write 8.
        return colour_levels(colours >> 8 if colours.max() > WHITE else colours)
    if page.samplesperpixel == 1 and page.bitspersample < 8:
        return grey_ramp(page.bitspersample)
    if page.photometric.name == "MINISWHITE" and page.dtype == np.uint8:
        return grey_ramp(8)[::-1]
    return None


def _sides(file: TiffFile, page: TiffPage) -> tuple[float | None, ...]:
    """The voxel's sides in the unit of x."""
    if file.is_ome and "BinaryOnly" in file.ome_metadata:  # Its description is in a companion file.
        return UNCLEAR
    if file.is_ome:
        lengths = _ome_lengths(file.ome_metadata)
    elif file.is_imagej:
        lengths = _imagej_lengths(file.imagej_metadata, page.resolution)
    else:
        return from_resolution(page.resolution)
    _, unit = next(iter(lengths.values()), (1, ""))
    sides = {axis: value * _in_units_of(own, unit) for axis, (value, own) in lengths.items()}
    return tuple(sides.get(axis) for axis in "xyz")


def _ome_lengths(description: str) -> dict[str, Length]:
    root = ElementTree.fromstring(description)
    pixels = root.find(".//{*}Pixels")
    attributes = {} if pixels is None else pixels.attrib
    lengths = {}
    for axis in "xyz":
        name = f"PhysicalSize{axis.upper()}"
        if name in attributes:
            lengths[axis] = (float(attributes[name]), attributes.get(f"{name}Unit", "µm"))
    depths = {plane.get("TheZ"): plane.get("PositionZ", "nan") for plane in root.iterfind(".//{*}Plane")}
    gaps = np.diff(np.sort(np.array([*depths.values()], dtype=float)))
    if len(gaps) and np.ptp(gaps) > UNEVEN * gaps.max():
        lengths["z"] = (np.nan, "")
    return lengths


def _imagej_lengths(metadata: dict[str, Any], resolution: tuple[float, float]) -> dict[str, Length]:
    unit = str(metadata.get("unit", ""))
    if unit in ("", "pixel", "pixels") and tuple(resolution) == (1, 1) and "spacing" not in metadata:
        return dict.fromkeys("xyz", (1.0, ""))  # It was never calibrated.
    lengths = {
        axis: (1 / per_unit, str(metadata.get(f"{axis}unit", unit)))
        for axis, per_unit in zip("xy", resolution, strict=True)
        if per_unit > 0
    }
    # ImageJ leaves out a stack's spacing if it is 1. An inch is no such choice: it comes with a resolution for print.
    if "spacing" in metadata or (metadata.get("images", 1) > 1 and unit not in ("", "inch")):
        lengths["z"] = (abs(float(metadata.get("spacing", 1))), str(metadata.get("zunit", unit)))
    return lengths


def _in_units_of(unit: str, other: str) -> float:
    """How many of `other` make one `unit`; nan if that is not known."""
    if unit == other:
        return 1.0
    return METRES.get(unit.lower(), np.nan) / METRES.get(other.lower(), np.nan)
