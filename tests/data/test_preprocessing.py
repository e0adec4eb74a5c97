import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import center_of_mass
from scipy.stats import ks_2samp, kstest

from tests.data.samples import noise, plain_info
from tide_jax.config.data import DataConfig
from tide_jax.data import ArraySource, describe, prepare, train_batches
from tide_jax.data.pictures.decoding import rotated
from tide_jax.errors import TideError


@pytest.fixture(scope="module")
def golden():
    with np.load(Path(__file__).with_name("torchvision_golden.npz")) as arrays:
        return dict(arrays)


def augmented(image, count, info=None, **options):
    config = DataConfig(batch_size=count, **options)
    source = ArraySource(image[None], np.zeros(1, int))
    with train_batches(source, info or describe(config), config, seed=0) as batches:
        return next(batches).inputs


@pytest.mark.parametrize("case", range(4))
def test_evaluation_matches_torchvision(golden, case):
    image, resize, result = (
        golden[f"evaluation/{case}/{k}"] for k in ("image", "resize", "result")
    )
    prepared = prepare(image, plain_info(len(result), resize=int(resize)))
    np.testing.assert_allclose(prepared.astype(int), result, atol=1)


@pytest.mark.parametrize("name", ["cifar10", "cifar100"])
def test_cifar_augmentation_has_exactly_the_outcomes_of_torchvision(golden, name):
    images = augmented(golden["cifar/image"], 3000, name=name)
    assert {zlib.crc32(image.tobytes()) for image in images} == set(golden["cifar/checksums"])


@pytest.mark.parametrize("case", range(2))
def test_imagenet_augmentation_is_distributed_as_in_torchvision(golden, case):
    def measures(corners):
        (top, left), (bottom, right) = corners.astype(float).transpose(1, 2, 0)
        height, width = bottom - top, right - left  # A flip makes the width negative.
        return top, left, height, width, abs(height * width), abs(width / height)

    images = augmented(golden[f"imagenet/{case}/image"], 2000, name="imagenet", image_size=16)
    ours = measures(images[:, [0, -1], [0, -1], :2])
    for got, expected in zip(ours, measures(golden[f"imagenet/{case}/corners"]), strict=True):
        assert ks_2samp(got, expected, method="asymp").pvalue > 0.005


@pytest.mark.parametrize(
    "options",
    [{"name": "mnist"}, {"name": "demo"}, {"name": "cifar10", "flip": False, "crop_padding": 0}],
)
def test_without_augmentation_images_are_unchanged(options):
    image = noise(8, 8, 3)
    assert (augmented(image, 20, plain_info(), **options) == image).all()


def test_cutout_paints_one_square_in_the_mean_colour():
    image = np.zeros((8, 8, 3), np.uint8)
    images = augmented(image, 500, plain_info(), cutout=4)
    assert set(np.unique(images)) == {0, 102}
    sides = (2, 3, 4)  # The border clips the square.
    assert set((images[..., 0] > 0).sum((1, 2))) == {a * b for a in sides for b in sides}
    assert not image.any()


@pytest.mark.parametrize("channels", [1, 3])
def test_rotation_is_uniform_in_angle_about_the_centre(channels):
    image = np.zeros((33, 33, channels), np.uint8)
    image[15:18, 27:30, -1] = 255  # A dot, 12 pixels right of the centre.
    images = augmented(image, 300, plain_info(33, channels=channels), rotation=30)
    assert not images[..., :-1].any()
    rows, columns = np.transpose([center_of_mass(x) for x in images[..., -1]]) - 16
    np.testing.assert_allclose(np.hypot(rows, columns), 12, atol=0.1)
    assert kstest(np.degrees(np.arctan2(rows, columns)), "uniform", (-30, 60)).pvalue > 0.005


def test_rotation_keeps_the_values_of_deep_bands_and_fills_each_with_its_own():
    bands, fill = np.float32([-0.5, 3, 700.25, 7e4, 1e-3]), np.float32([1.5, -2, 3, 4e4, 5])
    turned = rotated(np.tile(bands, (9, 9, 1)), 45, fill)
    assert turned.dtype == np.float32
    np.testing.assert_allclose(turned[[4, 0], [4, 0]], [bands, fill], rtol=1e-6)


def test_prepare_converts_channels():
    grey, red = noise(8, 8), np.full((8, 8, 3), (255, 0, 0), np.uint8)
    np.testing.assert_array_equal(prepare(grey, plain_info()), np.dstack([grey] * 3))
    assert (prepare(red, plain_info(channels=1)) == round(0.299 * 255)).all()
    assert (prepare(np.zeros((8, 8, 4), np.uint8), plain_info()) == 255).all()


@pytest.mark.parametrize("shape", [(1, 1), (1, 50_000), (300, 2, 3)])
def test_prepare_takes_any_size(shape):
    prepared = prepare(np.full(shape, 7, np.uint8), plain_info(224, resize=256))
    np.testing.assert_array_equal(prepared, np.full((224, 224, 3), 7))


@pytest.mark.parametrize("image", [np.zeros((8, 8, 3)), noise(3, 8, 8), noise(8), noise(0, 8)])
def test_prepare_refuses_other_arrays(image):
    with pytest.raises(TideError, match="must be uint8 of shape"):
        prepare(image, plain_info())
