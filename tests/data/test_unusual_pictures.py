"""Pictures from instruments, drawings, long pictures, and sound files that Pillow refuses."""

import dataclasses
import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from tests.data.samples import folder_config, noise, open_folder, save
from tide_jax.data import eval_batches, read_image, train_batches
from tide_jax.data.pictures.decoding import AS_STORED
from tide_jax.errors import TideError

RANDOM = np.random.default_rng(0)


def as_scored(data, info=None, **options):
    config = folder_config("", workers=0, **options)
    [batch] = eval_batches(data.train, info or data.info, config, batch_size=len(data.train))
    return batch.inputs


def write_set(root, images, write):
    for number, image in enumerate(images):
        (root / "ab"[2 * number // len(images)]).mkdir(exist_ok=True)
        write(root / "ab"[2 * number // len(images)] / f"{number}.tif", image)
    return open_folder(root, holdout_share=0)


def tiff(**options):
    return lambda path, image: tifffile.imwrite(path, image.squeeze(), **options)


def bands_first(**options):
    return lambda path, image: tifffile.imwrite(path, np.moveaxis(image, -1, 0), **options)


@pytest.mark.parametrize(
    ("dtype", "low", "high", "bands", "write"),
    [
        ("uint16", 0, 4096, 1, tiff(compression="lzw")),
        ("uint16", 0, 4096, 3, lambda path, x: path.write_bytes(imagecodecs.png_encode(x))),
        ("uint16", 0, 4096, 1, lambda path, x: Image.fromarray(x[..., 0]).save(path, "ppm")),
        ("uint16", 0, 65536, 1, lambda path, x: tiff(photometric="miniswhite")(path, ~x)),
        ("int16", -1000, 3000, 1, tiff(byteorder=">")),
        ("int8", -100, 100, 1, tiff()),
        ("float32", -1e-6, 1e-6, 3, tiff(photometric="rgb")),
        ("float64", 1e4, 1e5, 1, tiff()),
        ("uint16", 0, 9000, 13, tiff(photometric="minisblack", planarconfig="contig")),
        ("uint8", 0, 256, 5, bands_first(photometric="minisblack", planarconfig="separate")),
        ("uint8", 0, 256, 4, tiff(photometric="rgb", extrasamples=["unspecified"])),
        ("uint16", 0, 9000, 2, bands_first(imagej=True, metadata={"axes": "CYX"})),
        ("float32", 0, 1, 6, tiff()),
        ("uint16", 0, 9000, 1, lambda path, x: tiff(extratags=[(274, 3, 1, 6)])(path, np.rot90(x))),
    ],
)
def test_every_value_reaches_the_model_on_one_scale(tmp_path, dtype, low, high, bands, write):
    images = RANDOM.uniform(low, high, (4, 16, 16, bands)).astype(dtype)
    data = write_set(tmp_path, images, write)
    np.testing.assert_array_equal(as_scored(data), images.astype(np.float32))
    expected = (images - images.mean((0, 1, 2), float)) / images.std((0, 1, 2), float)
    np.testing.assert_allclose(data.info.normalise(as_scored(data)), expected, atol=1e-3)


def test_deep_pictures_are_resized_and_augmented_and_gaps_take_the_mean(tmp_path):
    images = (
        np.full((4, 20, 30, 5), 5000, np.float32) + np.arange(4, dtype="f")[:, None, None, None]
    )
    images[:, 9, 9], images[:, 0, 0] = np.nan, -3e38
    data = write_set(tmp_path, images, tiff(photometric="minisblack", planarconfig="contig"))
    assert data.info.mean == pytest.approx((5001.5,) * 5)
    config = folder_config(
        "", random_resized_crop=True, crop_padding=2, flip=True, cutout=4, rotation=20
    )
    with train_batches(data.train, data.info, config, seed=0) as batches:
        augmented = next(batches).inputs
    assert augmented.shape == (64, 20, 20, 5)
    assert augmented.min() >= 4999.99 and augmented.max() <= 5003.01


def test_a_file_on_another_scale_is_named(tmp_path, caplog):
    images = [*RANDOM.integers(4096, size=(3, 8, 8), dtype="u2"), noise(8, 8)]
    data = write_set(tmp_path, images, tiff())
    assert "data.deep=false" in caplog.text
    with pytest.raises(TideError, match=r"3\.tif: it has 8 bits"):
        as_scored(data)
    assert not open_folder(tmp_path, deep=False).info.deep


def test_a_run_of_release_0_1_keeps_its_scale_and_sees_no_negative(tmp_path):
    images = np.full((2, 8, 8), 257 * 40, np.uint16)
    data = write_set(tmp_path, images, tiff(photometric="miniswhite"))
    shallow = dataclasses.replace(data.info, deep=False)
    assert as_scored(data, shallow).max() == 255 - 40
    assert as_scored(data, dataclasses.replace(shallow, every_picture=True)).max() == 255 - 40


@pytest.mark.parametrize(("inks", "ground"), [((0, 30), 255), ((255, 240), 0), ((0, 255), 128)])
def test_drawings_get_a_ground_that_shows_them_all(tmp_path, inks, ground):
    drawings = np.zeros((2, 8, 8, 4), np.uint8)
    for drawing, ink in zip(drawings, inks, strict=True):
        drawing[3] = (ink, ink, ink, 255)
    seen = as_scored(write_set(tmp_path, drawings, save))
    assert (seen[:, 3, 0, 0].tolist(), seen[:, 0, 0, 0].tolist()) == (list(inks), [ground] * 2)


def test_a_white_drawing_shows_to_a_model_that_never_met_one(tmp_path):
    drawing = np.zeros((8, 8, 4), np.uint8)
    drawing[3] = 255
    np.testing.assert_array_equal(
        read_image(save(tmp_path / "a.png", drawing), 3), drawing[..., :3]
    )


def test_long_pictures_are_pointed_out_and_can_be_kept_whole(tmp_path, caplog):
    images = np.full((2, 40, 8), 100, np.uint8)
    images[0, :10], images[1, :10] = 200, 0
    assert np.ptp(as_scored(write_set(tmp_path, images, save))) == 0
    assert "data.fit=pad" in caplog.text

    squashed = as_scored(open_folder(tmp_path, fit="squash", image_size=10, holdout_share=0))
    assert squashed[:, 0, :, 0].tolist() == [[200] * 10, [0] * 10]
    padded = as_scored(open_folder(tmp_path, fit="pad", image_size=10, holdout_share=0))
    assert padded[0, 0, :, 0].tolist() == [100] * 4 + [200] * 2 + [100] * 4


def test_large_photographs_are_shrunk_once(tmp_path):
    rows = np.indices((400, 600, 3))[0].astype(np.float32) / 2
    write_set(
        tmp_path, [rows.astype("u1")] * 2, lambda path, x: Image.fromarray(x).save(path, "jpeg")
    )
    data = open_folder(tmp_path, shrink=40, holdout_share=0)
    assert data.train.in_memory and data.train[0][0].shape == (40, 60, 3)
    np.testing.assert_allclose(data.train[0][0][:, 9, 0], 5 * np.arange(40) + 2, atol=2)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_a_jpeg_may_lack_its_end_marker_but_no_pixels(tmp_path, options):
    Image.fromarray(noise(32, 32, 3)).save(tmp_path / "whole.jpg", **options)
    content, whole = (tmp_path / "whole.jpg").read_bytes(), read_image(tmp_path / "whole.jpg", 3)
    for lost in (1, 2):
        (tmp_path / "cut.jpg").write_bytes(content[:-lost])
        np.testing.assert_array_equal(read_image(tmp_path / "cut.jpg", 3), whole)
    for lost in range(6, 300):
        (tmp_path / "cut.jpg").write_bytes(content[:-lost])
        with pytest.raises(TideError, match="cut short"):
            read_image(tmp_path / "cut.jpg", 3)


def test_a_png_with_a_large_profile(tmp_path):
    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    profile = profile.ljust(2_000_000, b"\0")
    profile[:4] = len(profile).to_bytes(4)
    Image.fromarray(noise(8, 8, 3)).save(tmp_path / "a.png", icc_profile=bytes(profile))
    with pytest.raises(ValueError, match="too large"):
        Image.open(io.BytesIO((tmp_path / "a.png").read_bytes()))
    np.testing.assert_array_equal(read_image(tmp_path / "a.png", 3), noise(8, 8, 3))
    np.testing.assert_array_equal(read_image(tmp_path / "a.png", 3, AS_STORED), noise(8, 8, 3))

    deep = 16 * noise(8, 8).astype(np.uint16)
    Image.fromarray(deep).save(tmp_path / "b.png", icc_profile=bytes(profile))
    np.testing.assert_array_equal(read_image(tmp_path / "b.png", 1, AS_STORED)[..., 0], deep)


def test_a_file_with_fewer_bands_than_its_set_is_refused_by_name(tmp_path):
    for bands in (3, 5):
        (folder := tmp_path / str(bands)).mkdir()
        values = np.arange(bands * 64, dtype="f").reshape(bands, 8, 8)
        tifffile.imwrite(
            folder / "a.tif", values, photometric="minisblack", planarconfig="separate"
        )
    with pytest.raises(TideError, match=r"3/a\.tif.*3 bands, and the set has 5"):
        open_folder(tmp_path, holdout_share=0)
