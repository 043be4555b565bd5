"""Read an image file, or a folder of slices, as a material."""

import math
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..core.checks import InputError, quoted
from ..core.tensors import Array, from_upper
from ..forward.pixels import LevelRange, Pixels, classify, covers, parse_levels, phases_by_level, range_name
from ..support.quantities import typed_number, typed_numbers
from .scan import (
    ORIENTATION_TAG,
    UNCLEAR,
    WHITE,
    Scan,
    colour_levels,
    from_resolution,
    grey_ramp,
    require_opaque,
    require_small_enough,
)

TAKEN_FOR_CONDUCTIVITIES = (
    "The values in {} were taken for conductivities. If they are labels or grey levels, give each its conductivity "
    "with --phases (in Python, phases=)."
)

FORMATS = "a PNG, TIFF, BMP or .npy image"
SIGNATURES = {"TIFF": rb"II[*+]\0|MM\0[*+]", "PNG": rb"\x89PNG", "BMP": rb"BM", ".npy": rb"\x93NUMPY"}
"""A file's format is known by its first bytes, not by its name."""
SUFFIXES = {".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF", ".bmp": "BMP", ".npy": ".npy"}
"""In a folder, the files that are slices."""


def read_image(
    path: str | os.PathLike[str], phases: Mapping[Any, Any] | str | None = None, *, voxel: Sequence[float] | None = None
) -> Pixels:
    """Read a PNG, a TIFF, a BMP, a ``.npy`` array or a folder of slices. Pages or slices make a 3D material.

    x runs along the columns, y upwards, and z along the pages.

    Parameters
    ----------
    path
        The file or the folder.
    phases
        The coefficient of each stored level, such as ``{0: 1, 255: 10}``, of each range of levels, such as
        ``"0..89"``, or of each colour, such as ``"#ff0000"``. Or the same as text: ``"0..89=1,90..255=10:2:5"``, with
        a tensor's upper triangle separated by colons. By default, the values of a floating-point ``.npy`` array or
        TIFF are the conductivities.
    voxel
        A voxel's sides along x, y and z, in place of the spacing in the file.
    """
    if not isinstance(phases, str | Mapping | None):
        raise InputError("The phases map each level to its coefficient. Give a dictionary, such as {0: 1, 255: 10}.")
    pairs = _parsed(phases) if isinstance(phases, str) else (phases or {}).items()
    given = [(_levels(key), value) for key, value in pairs]
    path = os.fspath(path)
    try:
        scan = _folder(path) if os.path.isdir(path) else _file(path)
    except OSError as error:
        raise InputError(f"Cannot open {error.filename}: {error.strerror}. Check the path and permissions.") from None
    is_array = path.lower().endswith(".npy")
    if phases is None and scan.values.dtype.kind == "f":
        has_fractions = bool((scan.values % 1).any())
        if is_array != has_fractions:  # An array of whole numbers may hold labels, and a TIFF a scanner's greys.
            warnings.warn(TAKEN_FOR_CONDUCTIVITIES.format(path), stacklevel=2)
        if is_array or has_fractions:  # Whole numbers in a TIFF are labels, as in any image of integers.
            return Pixels(scan.values, voxel=_stated_voxel(scan, path) if voxel is None else voxel)
    scan = _interpreted(scan, given, path)
    labels, occurring, table = phases_by_level(scan.values, _ranges_for(scan, given), [v for _, v in given], scan.name)
    names = [range_name(LevelRange(*levels), scan.name) for levels in occurring]
    if voxel is None:
        voxel = _stated_voxel(scan, path)
    return Pixels(labels, dict(enumerate(table)), voxel=voxel, _names=dict(enumerate(names)))


def _stated_voxel(scan: Scan, path: str) -> tuple[float, ...] | None:
    """The file's voxel, or None if it states no side. One that is stated in part is refused."""
    sides = dict(zip("xyz"[: scan.values.ndim], scan.sides, strict=False))
    stated = [side for side in sides.values() if side is not None]
    if not stated:
        return None
    advice = "Give the voxel's sides with --voxel (in Python, voxel=)."
    if not all(0 < side < math.inf for side in stated):
        causes = "its unit is unknown, it is kept in another file, or it differs between slices"
        raise InputError(f"The spacing in {path} cannot be understood: {causes}. {advice}")
    missing = [axis for axis, side in sides.items() if side is None]
    if missing:
        raise InputError(f"{path} states its pixels' size, but no spacing along {' or '.join(missing)}. {advice}")
    return tuple(stated)


def _interpreted(scan: Scan, given: list[tuple[LevelRange, Any]], path: str) -> Scan:
    """A palette image has stored numbers and colours. Take the likelier, unless the phases cover only the other."""
    if scan.palette is None:
        return scan
    only_inverts = np.array_equal(scan.palette, grey_ramp(8)[::-1])
    likeliest_first = [scan, scan.shown()] if scan.palette_is_display or only_inverts else [scan.shown(), scan]
    covered = [one for one in likeliest_first if covers(one.values, _ranges_for(one, given))]
    if len(covered) == 2:
        labels, phases = classify(covered[0].values, _ranges_for(covered[0], given))
        other_labels, other_phases = classify(covered[1].values, _ranges_for(covered[1], given))
        if len(other_phases) >= len(phases) and not np.array_equal(labels, other_labels):
            finding = f"The phases fit both the numbers stored in {path} and the colours that it shows, which differ."
            if covered[0] is not scan:
                raise InputError(f"{finding} Save it as plain grey, or name levels that only one of the two has.")
            warnings.warn(f"{finding} The stored numbers were taken. Check the phases' fractions.", stacklevel=3)
    return (covered or likeliest_first)[0]


def _ranges_for(scan: Scan, given: list[tuple[LevelRange, Any]]) -> list[LevelRange]:
    """The ranges of levels that the phases name. Among colours, a range with an open end stops at white."""
    ranges = [levels for levels, _ in given]
    if not scan.coloured:
        return ranges
    return [LevelRange(low, max(low, WHITE) if high == math.inf else high) for low, high in ranges]


def _parsed(text: str) -> list[tuple[str, Any]]:
    pairs = []
    for item in text.split(","):
        level, equals, value = item.partition("=")
        if not equals:
            raise InputError(
                f"The phase {quoted(item)} has no '='. Write 0=1,255=10.5, a range as 0..89=1, and a tensor as "
                "255=10:2:5."
            )
        entries = typed_numbers(value, between=":")
        pairs.append((level, entries[0] if len(entries) == 1 else from_upper(entries)))
    return pairs


def _levels(key: Any) -> LevelRange:
    """The levels that a key of the phases names: a number, a range, a truth value, #rrggbb or (red, green, blue)."""
    if isinstance(key, bool | np.bool_):
        key = int(key)
    if isinstance(key, tuple):
        key = "#" + "".join(f"{channel:02x}" if isinstance(channel, int | np.integer) else "?" for channel in key)
    text = str(key).strip().lower()
    if re.fullmatch("#[0-9a-f]{6}", text):
        level = int(colour_levels(np.array(list(bytes.fromhex(text[1:])))))
        return LevelRange(level, level)
    try:
        return parse_levels(text, typed_number)
    except InputError:
        raise InputError(
            f"{quoted(text)} is not a level. Write a number, a range from low to high as 0..89, or a colour as #ff0000."
        ) from None


def _file(path: str) -> Scan:
    """The levels in one file."""
    with open(path, "rb") as file:
        start = file.read(8)
    kind = next((kind for kind, signature in SIGNATURES.items() if re.match(signature, start)), None)
    if kind is None:
        raise InputError(f"Cannot read {path}: it is not {FORMATS}. Save the segmented image as one of those.")
    try:
        scan = _decoded(path, kind)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Damage can surface as almost any error of a decoder.
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise InputError(f"Cannot read {path}: {cause}. It may be damaged: copy or save it again.") from None
    if scan.values.dtype == bool:  # The two levels of a mask may be named 0 and 1, or 0 and 255.
        palette = grey_ramp(1) if scan.palette is None else scan.palette
        scan = replace(scan, values=scan.values.astype(np.uint8), palette=palette)
    _require_levels(scan.values, path)
    return scan


def _decoded(path: str, kind: str) -> Scan:
    """Each decoder is loaded only for its own format."""
    if kind == "TIFF":
        from .tiff import read_tiff

        return read_tiff(path)
    return _array(path) if kind == ".npy" else _picture(path, kind)


def _require_levels(values: Array, path: str) -> None:
    if values.dtype.kind not in "iuf":
        raise InputError(f"{path} holds values of type {values.dtype.name}, not real numbers. Save the phases' levels.")
    if not 1 <= values.ndim <= 3 or not values.size:
        raise InputError(f"{path} has the shape {values.shape}. Save one channel at one time, with 1 to 3 axes.")
    if not np.isfinite(values).all():
        raise InputError(f"{path} holds nan or inf, whose phase is unclear. Give those pixels a level, or crop them.")


def _array(path: str) -> Scan:
    with open(path, "rb") as file:  # The header comes first, as a large file may be too large even to map.
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        require_small_enough(read_header(file)[0], path)
    return Scan(np.array(np.load(path, mmap_mode="r", allow_pickle=False)))


def _picture(path: str, kind: str) -> Scan:
    """A PNG or a BMP. `Image.open` would refuse a large one in its own words, so the format's class opens it."""
    from PIL.BmpImagePlugin import BmpImageFile
    from PIL.PngImagePlugin import PngImageFile

    with warnings.catch_warnings(action="ignore"), PngImageFile(path) if kind == "PNG" else BmpImageFile(path) as image:
        require_small_enough(image.size, path)
        if getattr(image, "n_frames", 1) > 1:
            raise InputError(f"{path} is an animation. If its frames are slices, save them as a TIFF or a folder.")
        if re.search("(RGB|LA)A?;16", str(image.tile)):
            raise InputError(f"{path} has 16 bits in each of several channels. Save it as grey, or with 8 bits.")
        sides = from_resolution(image.info.get("dpi", image.info.get("aspect", (1, 1))))
        scan = Scan(np.array(image), sides=sides)
        if image.mode not in ("1", "L") and not image.mode.startswith("I"):
            rgba = np.array(image.convert("RGBA"))
            require_opaque(rgba[..., 3], WHITE, path)
            if image.mode == "P":
                scan = replace(scan, palette=colour_levels(np.reshape(image.getpalette() or [], (-1, 3))))
            else:
                scan = replace(scan, values=colour_levels(rgba[..., :3]), coloured=True)
        return scan.upright(image.getexif().get(ORIENTATION_TAG, 1))


def _folder(path: str) -> Scan:
    """The slices in a folder, as one stack."""
    names = _slice_names(path)
    first = _file(os.path.join(path, names[0]))
    require_small_enough([len(names), first.values.size], path)
    slices = []
    for name in names:
        scan = _file(os.path.join(path, name))
        if scan.values.ndim != 2:
            raise InputError(f"{name} in {path} is not a single slice. Name that file itself, or move it away.")
        if scan.values.shape != first.values.shape:
            raise InputError(f"{name} in {path} differs in size from {names[0]}. Keep only the slices in the folder.")
        slices.append(scan)
    _require_one_stack(names, path)
    if not all(np.array_equal(scan.palette, first.palette) for scan in slices):  # type: ignore[arg-type]
        slices = [scan.shown() for scan in slices]
    return replace(
        slices[0],
        values=np.stack([scan.values for scan in slices]),
        coloured=any(scan.coloured for scan in slices),
        sides=first.sides if all(scan.sides == first.sides for scan in slices) else UNCLEAR,
    )


def _slice_names(path: str) -> list[str]:
    """The folder's images in natural order, in which slice2 comes before slice10. Hidden files are passed over."""
    visible = [name for name in sorted(os.listdir(path)) if not name.startswith(".")]
    formats = {name: SUFFIXES.get(os.path.splitext(name)[1].lower()) for name in visible}
    kinds = sorted({kind for kind in formats.values() if kind})
    if not kinds:
        raise InputError(f"The folder {path} holds no slices. Each should be {FORMATS}.")
    if len(kinds) > 1:
        raise InputError(f"The folder {path} mixes {' and '.join(kinds)} files. Keep only one stack's slices in it.")
    return sorted((name for name in visible if formats[name]), key=_natural_key)


def _natural_key(name: str) -> list[str | int]:
    """Text and whole numbers in turn, starting with text."""
    parts = re.split("([0-9]+)", os.path.splitext(name)[0].lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _require_one_stack(names: list[str], path: str) -> None:
    """Refuse names that count two things, such as slices and channels, and a missing or a stray file."""
    keys = [_natural_key(name) for name in names]
    if len({tuple(key[::2]) for key in keys}) > 1:
        raise InputError(
            f"The images in {path} are not named alike, from {names[0]} to {names[-1]}. Remove any file that is not a "
            "slice, and give the slices one common name followed by their numbers."
        )
    counters = [column for column in zip(*(key[1::2] for key in keys), strict=True) if len(set(column)) > 1]
    if not counters:
        return
    if len(set(counters[0])) < len(names):
        raise InputError(
            f"The names in {path} number more than the slices, as in {names[0]} and {names[1]}: perhaps channels or "
            "time points too. Keep one channel and time point, or give each slice a single whole number."
        )
    steps = [int(after) - int(before) for before, after in pairwise(counters[0])]
    if len(set(steps)) > 1:
        gap = steps.index(max(steps))
        raise InputError(
            f"Slices seem to be missing from {path}, between {names[gap]} and {names[gap + 1]}. Add them, or if none "
            "is missing, number the slices evenly."
        )
