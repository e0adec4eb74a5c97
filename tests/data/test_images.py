import os
import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageCms

from tests.data.samples import noise, save
from tide_jax.data import find_images, read_image
from tide_jax.errors import TideError

ROWS, COLUMNS = np.indices((32, 48))
COLOUR = np.dstack([ROWS * 4 + 40, COLUMNS * 3 + 30, 200 - ROWS - COLUMNS]).astype(np.uint8)
GREY = COLOUR[..., 1]


def assert_shows(path, pixels, tolerance=0):
    expected = np.atleast_3d(pixels)
    image = read_image(path, expected.shape[-1])
    assert image.dtype == np.uint8
    assert image.shape == expected.shape
    assert np.abs(image.astype(int) - expected).mean() <= tolerance


@pytest.mark.parametrize(
    ("form", "mode", "tolerance"),
    [
        *[(form, "RGB", 0) for form in ("PNG", "BMP", "TIFF", "PPM", "TGA", "JPEG2000")],
        *[(form, "RGB", 3) for form in ("JPEG", "WEBP", "AVIF", "HEIF", "GIF")],
        *[("JPEG", "CMYK", 3), ("TIFF", "CMYK", 0), ("TIFF", "LAB", 3), ("PNG", "RGBA", 0)],
    ],
)
def test_content_decides_the_format(tmp_path, form, mode, tolerance):
    Image.fromarray(COLOUR).convert(mode).save(tmp_path / "picture.JPEG", form)
    assert_shows(tmp_path / "picture.JPEG", COLOUR, tolerance)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("16.png", GREY.astype(np.uint16) * 257),
        ("16.pgm", GREY.astype(np.uint16) * 257),
        ("big-endian.tif", (GREY.astype(np.uint16) * 257).astype(">u2")),
        ("32.tif", GREY.astype(np.int32)),
        ("unit.tif", GREY.astype(np.float32) / 255),
        ("float.tif", GREY.astype(np.float32)),
    ],
)
def test_any_bit_depth(tmp_path, name, values):
    Image.fromarray(values).save(tmp_path / name)
    assert_shows(tmp_path / name, GREY)
    assert_shows(tmp_path / name, np.dstack([GREY] * 3))


def test_one_bit(tmp_path):
    assert_shows(save(tmp_path / "a.png", GREY > 99), (GREY > 99) * 255)


def test_transparency_shows_white(tmp_path):
    ink_on_nothing = np.dstack([np.zeros_like(GREY), 255 - GREY])
    assert_shows(save(tmp_path / "alpha.png", ink_on_nothing), GREY)

    palette = Image.fromarray((GREY > 99).astype(np.uint8))
    palette.putpalette([0, 0, 0, 200, 0, 0])
    for name in ("palette.png", "palette.gif"):
        palette.save(tmp_path / name, transparency=0)
        assert_shows(tmp_path / name, np.where(GREY[..., None] > 99, (200, 0, 0), 255))


@pytest.mark.parametrize("form", ["JPEG", "PNG", "TIFF", "WEBP", "AVIF", "HEIF"])
@pytest.mark.parametrize(
    ("orientation", "stored"),
    [(2, COLOUR[:, ::-1]), (3, np.rot90(COLOUR, 2)), (6, np.rot90(COLOUR))],
    ids=["mirrored", "upside-down", "sideways"],
)
def test_orientation(tmp_path, form, orientation, stored):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(stored).save(tmp_path / "a", form, exif=exif.tobytes())
    assert_shows(tmp_path / "a", COLOUR, 3)


def test_a_colour_profile_is_applied(tmp_path):
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    # Swap the red and the blue primary, and drop the name.
    swapped = srgb.replace(b"rXYZ", b"?XYZ").replace(b"bXYZ", b"rXYZ").replace(b"?XYZ", b"bXYZ")
    swapped = swapped.replace("sRGB".encode("utf-16-be"), "BGR ".encode("utf-16-be"))
    Image.fromarray(COLOUR[..., ::-1]).save(tmp_path / "a.png", icc_profile=swapped)
    assert_shows(tmp_path / "a.png", COLOUR, 1)


def test_damaged_metadata_is_ignored(tmp_path):
    Image.fromarray(COLOUR).save(tmp_path / "a.jpg", icc_profile=b"junk", exif=b"Exif\0\0junk")
    assert_shows(tmp_path / "a.jpg", COLOUR, 3)


@pytest.mark.parametrize("form", ["JPEG", "PNG", "WEBP", "TIFF", "BMP", "GIF", "AVIF", "HEIF"])
@pytest.mark.parametrize("share", [0, 0.7])
def test_a_cut_short_file_is_named(tmp_path, form, share):
    path = tmp_path / "cut.img"
    Image.fromarray(noise(40, 40, 3)).save(path, form)
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(TideError, match=r"^Cannot read .*cut\.img: .*damaged.*$"):
        read_image(path, 3)


@pytest.mark.filterwarnings("ignore:Image size")
@pytest.mark.parametrize("side", [11_000, 60_000])
def test_the_header_alone_refuses_a_huge_picture(tmp_path, side):
    content = save(tmp_path / "a.png", GREY).read_bytes()
    header = b"IHDR" + struct.pack(">2I", side, side) + content[24:29]
    huge = content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:]
    (tmp_path / "a.png").write_bytes(huge)
    with pytest.raises(TideError, match="more than 120,000,000 pixels"):
        read_image(tmp_path / "a.png", 3)


def test_find_images_sees_pictures_by_any_name_and_no_litter(tmp_path):
    names = ["a b [1].PNG", "deep/er/c.jpeg", "no_extension", "odd.png_large", "é猫.jpg"]
    for name in [*names, "._a.png", "__MACOSX/a.png", ".ipynb_checkpoints/a.png", "@eaDir/a.png"]:
        save(tmp_path / name, GREY)
    for name in ("Thumbs.db", ".DS_Store", "desktop.ini", "notes.txt", "a.jpg:Zone.Identifier"):
        (tmp_path / name).write_text("litter")
    (tmp_path / "deep" / "loop").symlink_to(tmp_path)
    assert find_images([tmp_path]) == [tmp_path / name for name in names]
    assert find_images([str(tmp_path / "notes.txt")]) == [tmp_path / "notes.txt"]


def test_find_images_refuses_what_is_missing_or_empty(tmp_path):
    with pytest.raises(TideError, match="nowhere does not exist"):
        find_images([tmp_path / "nowhere"])
    with pytest.raises(TideError, match="holds no pictures"):
        find_images([tmp_path])
