"""Sound pictures that Pillow refuses."""

import io
import struct
import zlib
from collections.abc import Callable
from typing import BinaryIO

import numpy as np
from PIL import Image

Load = Callable[[BinaryIO], Image.Image]

_JPEG_START, _JPEG_END = b"\xff\xd8", b"\xff\xd9"
_PADDINGS = (b"", b"\x55\xaa", b"\xfe", b"\x80", b"\xd3\x2c")
_PNG_START = b"\x89PNG\r\n\x1a\n"
_PACKED_CHUNKS = (b"iCCP", b"zTXt", b"iTXt")
_LARGEST_PROFILE = 2**26


def open_anyway(content: bytes, load: Load) -> Image.Image | None:
    """Return the picture, if all that is wrong with it is something other than its pixels."""
    try:
        if content.startswith(_JPEG_START):
            return _jpeg_without_end(content, load)
        if content.startswith(_PNG_START):
            return _png_with_large_metadata(content, load)
    except (OSError, ValueError, IndexError, struct.error, zlib.error):
        pass
    return None


def _jpeg_without_end(content: bytes, load: Load) -> Image.Image | None:
    """Given an end marker, a JPEG that lacks pixels decodes too: from what follows, or grey."""
    content = content.removesuffix(_JPEG_END[:1])
    images = [load(io.BytesIO(content + 64 * x + _JPEG_END)) for x in _PADDINGS]
    image, (pixels, *padded) = images[0], [np.asarray(x) for x in images]
    if any(not np.array_equal(pixels, other) for other in padded) or (pixels[-1, -1] == 128).all():
        return None
    is_whole = not image.info.get("progressive") or _has_all_scans(content, len(image.getbands()))
    return image if is_whole else None


def _has_all_scans(content: bytes, components: int) -> bool:
    """Say whether a progressive JPEG gives all 64 coefficients of each component in full."""
    done, frame = 0, content[content.rfind(b"\xff\xc2") :]
    for scan in frame.split(b"\xff\xda")[1:]:
        count, first, last, bits = struct.unpack_from(f"2xB{2 * scan[2]}x3B", scan)
        done += 0 if bits & 15 else count * (last - first + 1)
    return done >= 64 * components


def _png_with_large_metadata(content: bytes, load: Load) -> Image.Image:
    """Pillow allows a profile or a text 1 MB, and the limit is one for the whole process."""
    kept, profile, place = [_PNG_START], None, len(_PNG_START)
    while place < len(content):
        length, kind = struct.unpack_from(">I4s", content, place)
        chunk = content[place : (place := place + length + 12)]
        if kind == b"iCCP":
            packed = chunk[8:-4].partition(b"\0")[2][1:]
            profile = zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
        if kind not in _PACKED_CHUNKS:
            kept.append(chunk)
    image = load(io.BytesIO(b"".join(kept)))
    image.info["icc_profile"] = profile
    return image
