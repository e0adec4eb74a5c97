"""Pictures with over 8 bits, or with bands that are no colours, as instruments write them."""

import struct
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

MAX_PIXELS = 120_000_000

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PNG_START, _PNG_DEPTH = b"\x89PNG", 24
_MIN_IS_WHITE, _MIN_IS_BLACK = 0, 1
_NO_DATA_TAG = 42113
_NO_DATA_SIZE = 1e30


class TooLarge(Exception):
    """The header promises more than `MAX_PIXELS`."""


def read_deep(stream: BinaryIO, formats: Sequence[str]) -> np.ndarray | None:
    """Return the stored values, (height, width, bands) with NaN for none; or None if 8 bits do."""
    stream.seek(0)
    start = stream.read(_PNG_DEPTH + 1)
    stream.seek(0)
    if start.startswith(_TIFF_STARTS):
        return _read_tiff(stream)
    if start.startswith(_PNG_START) and len(start) > _PNG_DEPTH:
        return _read_16_bit_png(stream, start) if start[_PNG_DEPTH] == 16 else None
    image = Image.open(stream, formats=tuple(formats))
    if image.width * image.height > MAX_PIXELS:
        raise TooLarge
    return np.atleast_3d(np.asarray(image)) if image.mode.startswith(("I", "F")) else None


def to_8_bits(values: np.ndarray) -> np.ndarray:
    """Scale as a viewer would. Only 16 bits declare a range: others take the least that fits."""
    floats = np.nan_to_num(np.asarray(values, np.float32))
    tops = [2**16 - 1] if values.dtype.str[1:] == "u2" else [1, 255, 2**16 - 1]
    white = next((top for top in tops if floats.max() < 1.5 * top), 2**31 - 1)
    return np.rint(floats.clip(0, white) * (255 / white)).astype(np.uint8)


def _read_16_bit_png(stream: BinaryIO, header: bytes) -> np.ndarray:
    """Pillow would cut its colours to 8 bits."""
    import imagecodecs

    width, height = struct.unpack(">II", header[_PNG_DEPTH - 8 : _PNG_DEPTH])
    if width * height > MAX_PIXELS:
        raise TooLarge
    return np.atleast_3d(imagecodecs.png_decode(stream.read()))


def _read_tiff(stream: BinaryIO) -> np.ndarray | None:
    import tifffile

    with tifffile.TiffFile(stream, name="picture.tif") as tiff:
        series: Any = tiff.series[0]
        page, axes = series.keyframe, _axes(series)
        bands = int(np.prod([n for axis, n in zip(axes, series.shape, strict=True) if axis == "C"]))
        if page.bitspersample <= 8 and page.dtype.kind in "ub" and _are_colours(page, bands):
            return None
        if page.imagelength * page.imagewidth * max(bands // 4, 1) > MAX_PIXELS:
            raise TooLarge
        values = series.asarray() if "C" in axes else page.asarray()
        axes = axes[len(axes) - values.ndim :]
        no_data = page.tags.valueof(_NO_DATA_TAG)
        orientation = int(page.tags.valueof("Orientation", 1))

    values = values[tuple(slice(None) if axis in "YXC" else 0 for axis in axes)]
    axes = "".join(axis for axis in axes if axis in "YXC")
    values = np.moveaxis(values, [axes.index("Y"), axes.index("X")], [0, 1])
    values = values.reshape(*values.shape[:2], -1)
    absent = values == float(no_data) if no_data else np.zeros(values.shape, bool)
    if values.dtype.kind == "f":
        absent |= ~(np.abs(values, dtype=np.float64) < _NO_DATA_SIZE)
    if page.photometric == _MIN_IS_WHITE:
        white = {"u": 2**page.bitspersample - 1, "i": -1}.get(values.dtype.kind, 1)
        values = white - values
    return _upright(np.where(absent, np.nan, values) if absent.any() else values, orientation)


def _axes(series: Any) -> str:
    """Name each axis Y, X, C for bands, or something else, of which the first entry is taken."""
    if series.kind == "shaped" and series.axes == "QYX":  # An array that was saved as it was.
        return "YXC" if series.shape[2] < series.shape[0] else "CYX"
    return series.axes.replace("S", "C")


def _are_colours(page: Any, bands: int) -> bool:
    """Say whether the bands are just those of a colour model, with alpha if that is declared."""
    if page.photometric in (_MIN_IS_WHITE, _MIN_IS_BLACK):
        return bands == 1 + any(page.extrasamples)
    return bands == page.samplesperpixel and all(page.extrasamples)


def _upright(values: np.ndarray, orientation: int) -> np.ndarray:
    turned = values.swapaxes(0, 1) if orientation > 4 else values
    axes = {2: (1,), 3: (0, 1), 4: (0,), 6: (1,), 7: (0, 1), 8: (0,)}
    return np.flip(turned, axes.get(orientation, ()))
