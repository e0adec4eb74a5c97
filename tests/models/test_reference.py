"""TIDE against the PyTorch reference, through the values of scripts/make_golden.py."""

import jax
import pytest

from tide_jax.doctor.reference import CASES, compare_with_reference, stored


@pytest.mark.parametrize("tuned", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_logits_losses_and_gradients_agree(case, tuned):
    assert all(value > 0 for value in stored(f"{case}/loss/").values())
    with jax.numpy_rank_promotion("raise"):
        errors = compare_with_reference(case, tuned=tuned)
    assert errors.logits < 2e-5
    assert errors.losses < 1e-4
    assert errors.gradients < 5e-4
