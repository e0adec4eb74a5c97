"""Decode a picture, however it was saved: as a viewer shows it, or with all its depth."""

import contextlib
import functools
import io
import os
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageCms, ImageOps, UnidentifiedImageError

from tide_jax.data.pictures.deep import MAX_PIXELS, TooLarge, read_deep, to_8_bits
from tide_jax.data.pictures.refused import open_anyway
from tide_jax.errors import TideError

Pixels: TypeAlias = NDArray[Any]
"""An image (height, width, channels): grey or RGB in uint8, or deep in float32."""

StrPath: TypeAlias = str | os.PathLike[str]


_PHOTOMETRIC = 262
_FAINT = 8

# Not all that Pillow opens: some of its formats are not pictures, and EPS runs Ghostscript.
_FORMATS = (
    *("JPEG", "PNG", "WEBP", "TIFF", "BMP", "GIF", "AVIF", "HEIF"),
    *("JPEG2000", "PPM", "PSD", "ICO", "QOI", "PCX", "TGA"),
)
IMAGE_SUFFIXES = frozenset(
    [suffix for suffix, name in Image.registered_extensions().items() if name in _FORMATS]
    + [".heic", ".heics", ".heif", ".heifs", ".hif"]
)


@functools.cache
def _formats() -> tuple[str, ...]:
    """Return the formats to open. The HEIF codec is imported once a picture is read."""
    import pillow_heif

    pillow_heif.register_heif_opener()
    return _FORMATS


class BrokenImageError(TideError):
    """One image cannot be read. `data.skip_broken` skips these, and no other error."""


class Reading(NamedTuple):
    """How a set's files become pixels.

    Attributes:
        deep: Give the stored values of a file with over 8 bits or with bands that are no colours,
            and refuse any other. None does so where a file has them.
        channels: The bands of a deep picture; None for any number.
        ground: The grey under what is transparent. None keeps the alpha, as the last channel.
        shrink: The longest that the shorter side may be; 0 for no limit.
        mixed_bands: Let a deep picture have fewer bands than `channels`; the rest are NaN.
    """

    deep: bool | None = False
    channels: int | None = None
    ground: int | None = 255
    shrink: int = 0
    mixed_bands: bool = False


AS_SHOWN = Reading()
AS_STORED = Reading(deep=None, ground=None)


class _Unsuited(Exception):
    """A sound picture that does not go with its set."""


def read_image(path: StrPath, channels: int, reading: Reading = AS_SHOWN) -> Pixels:
    """Read a picture file.

    Args:
        path: The file.
        channels: 1 for grey, or 3 for RGB.
        reading: How to treat transparency and deep values. The default is as a viewer shows them,
            and a run's own is `info.reading`.

    Returns:
        The pixels, (row, column, channel).
    """
    return with_channels(decode(path, os.fspath(path), reading), channels)


def decode(file: StrPath | io.BytesIO, name: str, reading: Reading = AS_SHOWN) -> Pixels:
    """Decode a picture, upright, with one channel if it is stored grey."""
    try:
        with file if isinstance(file, io.BytesIO) else Path(file).open("rb") as stream:
            return _shrunk(_decode(stream, reading), reading.shrink)
    except (Image.DecompressionBombError, TooLarge):
        cause = f"it has more than {MAX_PIXELS:,} pixels, the limit"
    except UnidentifiedImageError:
        cause = "it is empty, damaged or not a picture"
    except _Unsuited as error:
        cause = str(error)
    except Exception as error:  # Each decoder fails in its own way.
        detail = " ".join(str(error).split())
        cause = getattr(error, "strerror", None) or f"it is cut short or damaged ({detail})"
    raise BrokenImageError(f"Cannot read {name}: {cause}.")


def _decode(stream: BinaryIO, reading: Reading) -> Pixels:
    if reading.deep is not False and (values := read_deep(stream, _formats())) is not None:
        bands = values.shape[-1]
        if reading.mixed_bands and (absent := (reading.channels or 0) - bands) > 0:
            widths = [(0, 0), (0, 0), (0, absent)]
            return np.pad(values.astype(np.float32), widths, constant_values=np.nan)
        if reading.channels not in (None, bands) and not {bands, reading.channels} <= {1, 3}:
            raise _Unsuited(f"it has {bands} bands, and the set has {reading.channels}")
        return values.astype(np.float32)
    try:
        image = _load(stream, reading.shrink)
    except UnidentifiedImageError:
        if (values := read_deep(stream, _formats())) is None:
            raise
        if values.shape[-1] not in (1, 3):
            raise _Unsuited(f"it has {values.shape[-1]} bands, where 1 or 3 are read") from None
        return to_8_bits(values)
    if reading.deep:
        raise _Unsuited("it has 8 bits, and the set is on a deeper scale")
    return to_pixels(_as_shown(image, reading))


def _load(stream: BinaryIO, shrink: int) -> Image.Image:
    def load(source: BinaryIO) -> Image.Image:
        image = Image.open(source, formats=_formats())
        if image.width * image.height > MAX_PIXELS:
            raise TooLarge
        if shrink and image.format in ("JPEG", "MPO"):  # It decodes at a fraction of the cost.
            image.draft(None, (shrink, shrink))
        image.load()
        return image

    try:
        return load(stream)
    except (OSError, ValueError):
        stream.seek(0)
        if image := open_anyway(stream.read(), load):
            return image
        raise


def _shrunk(pixels: Pixels, side: int) -> Pixels:
    height, width = pixels.shape[:2]
    if not 0 < side < (shorter := min(height, width)):
        return pixels
    return resized(pixels, (round(width * side / shorter), round(height * side / shorter)))


def resized(
    pixels: Pixels, size: tuple[int, int], box: tuple[float, float, float, float] | None = None
) -> Pixels:
    """Scale an image, or a box of it, to (width, height): bilinear and antialiased."""
    planes = [pixels] if pixels.dtype == np.uint8 else np.split(pixels, pixels.shape[-1], -1)
    scaled = [to_pixels(to_pillow(x).resize(size, Image.Resampling.BILINEAR, box)) for x in planes]
    return np.concatenate(scaled, -1)


def rotated(pixels: Pixels, degrees: float, fill: ArrayLike = 0) -> Pixels:
    """Turn an image anticlockwise about its centre, bilinearly; `fill` colours the corners."""
    colours = np.broadcast_to(fill, pixels.shape[-1]).astype(pixels.dtype).tolist()
    planes = [
        Image.fromarray(pixels[..., i]).rotate(degrees, Image.Resampling.BILINEAR, fillcolor=colour)
        for i, colour in enumerate(colours)
    ]
    return np.dstack([to_pixels(plane) for plane in planes])


def has_image_header(path: StrPath) -> bool:
    """Say whether a file starts as a picture does, whatever its name."""
    try:
        Image.open(path, formats=_formats()).close()
    except Exception as error:
        return isinstance(error, Image.DecompressionBombError)
    return True


def to_pixels(image: Image.Image) -> Pixels:
    """Turn a Pillow image into an array."""
    return np.atleast_3d(np.asarray(image))


def to_pillow(pixels: Pixels) -> Image.Image:
    """Undo `to_pixels`."""
    return Image.fromarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)


def with_channels(pixels: Pixels, channels: int, ground: int = 255) -> Pixels:
    """Convert to grey or to RGB. In uint8, a second or fourth channel is alpha."""
    if pixels.shape[-1] == channels:
        return pixels
    if pixels.dtype != np.uint8:
        return np.repeat(pixels.mean(-1, keepdims=True), channels, -1)
    opaque = _to_8_bit_srgb(to_pillow(pixels), ground)
    return to_pixels(opaque.convert("L" if channels == 1 else "RGB"))


def _as_shown(image: Image.Image, reading: Reading) -> Image.Image:
    zero_is_white = getattr(image, "tag_v2", {}).get(_PHOTOMETRIC) == 0
    with contextlib.suppress(Exception):  # Viewers, too, show a picture whose EXIF is damaged.
        ImageOps.exif_transpose(image, in_place=True)
    shown = _to_8_bit_srgb(image, reading.ground)
    if zero_is_white and image.mode.startswith(("I", "F")):
        return ImageOps.invert(shown)  # Pillow inverts only those of 8 bits or fewer.
    return shown


def _to_8_bit_srgb(image: Image.Image, ground: int | None) -> Image.Image:
    profile = image.info.get("icc_profile")
    mode = "L" if Image.getmodebase(image.mode) == "L" else "RGB"
    alpha = None
    if image.mode.startswith(("I", "F")):
        values = np.asarray(image)
        is_16_bit = (image.mode, image.format) == ("I", "PPM")
        image = Image.fromarray(to_8_bits(values.astype(np.uint16) if is_16_bit else values))
    elif image.has_transparency_data:
        image = image.convert(mode + "A")
        alpha = image.getchannel("A")
    if image.mode not in (mode, "CMYK"):
        image = image.convert(mode)
    if profile and (transform := _transform_to_srgb(profile, image.mode)):
        image = transform.apply(image)
    if image.mode != mode:
        image = image.convert(mode)
    return _on_ground(image, alpha, ground) if alpha else image


def _on_ground(image: Image.Image, alpha: Image.Image, ground: int | None) -> Image.Image:
    """A drawing that would vanish, being of the ground's own shade, gets the opposite ground."""
    if ground is None:
        return Image.merge(image.mode + "A", (*image.split(), alpha))
    for shade in (ground, 0 if ground > 127 else 255):
        below = Image.new("L", image.size, shade).convert(image.mode)
        shown = Image.composite(image, below, alpha)
        if np.ptp(np.asarray(shown)) > _FAINT or np.ptp(np.asarray(alpha)) <= _FAINT:
            break
    return shown


@functools.lru_cache(maxsize=16)
def _transform_to_srgb(profile: bytes, mode: str) -> ImageCms.ImageCmsTransform | None:
    """Return None for a profile that is sRGB already, or is unusable, which viewers ignore."""
    try:
        source = ImageCms.getOpenProfile(io.BytesIO(profile))
        if "sRGB" in ImageCms.getProfileDescription(source):
            return None
        return ImageCms.buildTransform(source, ImageCms.createProfile("sRGB"), mode, "RGB")
    except ImageCms.PyCMSError:
        return None
