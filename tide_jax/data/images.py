"""Decode a picture, however it was saved, to the 8-bit grey or sRGB pixels that it shows."""

import contextlib
import functools
import io
import os
from typing import TypeAlias

import numpy as np
import pillow_heif
from numpy.typing import NDArray
from PIL import Image, ImageCms, ImageOps, UnidentifiedImageError

from tide_jax.errors import TideError

Pixels: TypeAlias = NDArray[np.uint8]
"""An image of shape (height, width, 1 or 3)."""

StrPath: TypeAlias = str | os.PathLike[str]

MAX_PIXELS = 120_000_000

pillow_heif.register_heif_opener()

# Not all that Pillow opens: some of its formats are not pictures, and EPS runs Ghostscript.
_FORMATS = (
    *("JPEG", "PNG", "WEBP", "TIFF", "BMP", "GIF", "AVIF", "HEIF"),
    *("JPEG2000", "PPM", "PSD", "ICO", "QOI", "PCX", "TGA"),
)
IMAGE_SUFFIXES = frozenset(
    suffix for suffix, name in Image.registered_extensions().items() if name in _FORMATS
)


class BrokenImageError(TideError):
    """One image cannot be read. `data.skip_broken` skips these, and no other error."""


def read_image(path: StrPath, channels: int) -> Pixels:
    """Read a picture file as grey (1 channel) or RGB (3)."""
    return with_channels(decode(path, os.fspath(path)), channels)


def decode(file: StrPath | io.BytesIO, name: str) -> Pixels:
    """Decode a picture: upright, on white where transparent, with one channel if stored grey."""
    too_large = f"it has more than {MAX_PIXELS:,} pixels, the limit"
    try:
        with Image.open(file, formats=_FORMATS) as image:
            if image.width * image.height <= MAX_PIXELS:
                return to_pixels(_as_shown(image))
        cause = too_large
    except Image.DecompressionBombError:
        cause = too_large
    except UnidentifiedImageError:
        cause = "it is empty, damaged or not a picture"
    except Exception as error:  # Each decoder fails in its own way.
        detail = " ".join(str(error).split())
        cause = getattr(error, "strerror", None) or f"it is cut short or damaged ({detail})"
    raise BrokenImageError(f"Cannot read {name}: {cause}.")


def has_image_header(path: StrPath) -> bool:
    """Say whether a file starts as a picture does, whatever its name."""
    try:
        Image.open(path, formats=_FORMATS).close()
    except Exception as error:
        return isinstance(error, Image.DecompressionBombError)
    return True


def to_pixels(image: Image.Image) -> Pixels:
    """Turn a Pillow image of mode L or RGB into an array."""
    return np.atleast_3d(np.asarray(image))


def to_pillow(pixels: Pixels) -> Image.Image:
    """Undo `to_pixels`."""
    return Image.fromarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)


def with_channels(pixels: Pixels, channels: int) -> Pixels:
    """Convert to grey or to RGB."""
    if pixels.shape[-1] == channels:
        return pixels
    return to_pixels(_to_8_bit_srgb(to_pillow(pixels)).convert("L" if channels == 1 else "RGB"))


def _as_shown(image: Image.Image) -> Image.Image:
    image.load()
    with contextlib.suppress(Exception):  # Viewers, too, show a picture whose EXIF is damaged.
        ImageOps.exif_transpose(image, in_place=True)
    return _to_8_bit_srgb(image)


def _to_8_bit_srgb(image: Image.Image) -> Image.Image:
    profile = image.info.get("icc_profile")
    mode = "L" if Image.getmodebase(image.mode) == "L" else "RGB"
    alpha = None
    if image.mode.startswith(("I", "F")):
        image = _scale_to_8_bits(image)
    elif image.has_transparency_data:
        image = image.convert(mode + "A")
        alpha = image.getchannel("A")
    if image.mode not in (mode, "CMYK"):
        image = image.convert(mode)
    if profile and (transform := _transform_to_srgb(profile, image.mode)):
        image = transform.apply(image)
    if image.mode != mode:
        image = image.convert(mode)
    return Image.composite(image, Image.new(mode, image.size, "white"), alpha) if alpha else image


def _scale_to_8_bits(image: Image.Image) -> Image.Image:
    values = np.nan_to_num(np.asarray(image, np.float32))
    if image.mode.startswith("I;16") or (image.mode, image.format) == ("I", "PPM"):
        white = 2**16 - 1
    else:  # Floats and 32-bit integers declare no range: take the least usual one that fits.
        white = next((top for top in (1, 255, 2**16 - 1) if values.max() < 1.5 * top), 2**31 - 1)
    return Image.fromarray(np.rint(values.clip(0, white) * (255 / white)).astype(np.uint8))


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
