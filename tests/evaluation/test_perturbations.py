import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tide_jax.errors import TideError
from tide_jax.evaluation.suites.perturbations import CORRUPTIONS, Corruption, rotation

RANDOM = {
    *("gaussian_noise", "shot_noise", "impulse_noise", "glass_blur", "motion_blur"),
    *("snow", "frost", "fog", "elastic_transform"),
}


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_a_corruption_is_seeded_and_fits_small_grey_and_colour_images(name, crops):
    pytest.importorskip("imagecorruptions")
    [colour] = crops(1, 240)[:, ::6, ::6]
    for image in (colour, colour[:28, :28, :1]):
        first = Corruption(name, 3)(image, 7)
        assert (first.shape, first.dtype) == (image.shape, np.uint8)
        assert np.abs(first.astype(int) - image).mean() > 1
        np.random.random()
        assert_array_equal(Corruption(name, 3)(image, 7), first)
        assert (Corruption(name, 3)(image, 8) != first).any() == (name in RANDOM)


def test_grey_noise_has_its_full_strength_and_spares_the_users_generator():
    pytest.importorskip("imagecorruptions")
    np.random.seed(5)
    noisy = Corruption("gaussian_noise", 1)(np.full((28, 28, 1), 128, np.uint8), 0)
    assert noisy.std() / 255 == pytest.approx(0.08, rel=0.1)
    assert np.random.random() == np.random.RandomState(5).random()


def test_padding_does_not_move_a_small_image():
    pytest.importorskip("imagecorruptions")
    image = np.zeros((27, 27, 1), np.uint8)
    image[5, 20] = 200
    assert Corruption("contrast", 1)(image, 0).argmax() == image.argmax()


def test_rotation_turns_by_15_degrees():
    image = np.zeros((101, 101, 1), np.uint8)
    image[50, 90] = 255
    row, column, _ = np.unravel_index(rotation(image, 0).argmax(), image.shape)
    assert np.degrees(np.arctan2(50 - row, column - 50)) == pytest.approx(15, abs=1)


def test_a_missing_library_is_named_with_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "imagecorruptions", None)
    with pytest.raises(TideError, match=r"\.\[corruptions\]"):
        Corruption("fog", 1)
