"""The shipped sheets, on inputs that are larger than any they were trained on."""

import jax
import numpy as np
import pytest

import tide_jax
from tide_jax.errors import TideError
from tide_jax.evaluation.export import export_model

BITS = np.random.default_rng(0).integers(2, size=(3, 400))
RAGGED = [BITS[0], BITS[1, :40], BITS[2, :200]]


@pytest.fixture(scope="module")
def parity(tmp_path_factory):
    return tide_jax.load_pretrained(tmp_path_factory.mktemp("parity"), name="sheet_parity")


def test_each_sequence_runs_until_it_has_settled(parity):
    answers = parity.predict(RAGGED)
    for bits, labels in zip(RAGGED, answers.labels, strict=True):
        np.testing.assert_array_equal(labels, bits.cumsum() % 2)
    assert answers.settled.all()
    assert answers.ticks_run[1] < 200 < answers.ticks_run[2] < 400 < answers.ticks_run[0]


def test_too_few_ticks_are_reported(parity, capsys):
    answers = parity.predict(RAGGED, ticks=180)
    assert answers.settled.tolist() == [False, True, False]
    assert answers.ticks_run[0] == answers.kept_ticks[-1] == 180
    assert (answers.labels[0] != BITS[0].cumsum() % 2).any()
    assert "2 of 3 examples had not settled" in capsys.readouterr().err


def test_what_a_sheet_cannot_do_is_refused(parity):
    with pytest.raises(TideError, match=r"\(examples, steps\).*x\[None\]"):
        parity.predict(BITS[0])
    with pytest.raises(TideError, match="Token ids"):
        parity.predict(BITS + 1)
    with pytest.raises(TideError, match="stops each example when it has settled"):
        parity.predict(BITS, exit_certainty=0.9)


def test_an_export_settles_without_the_tuned_kernel(parity, tmp_path):
    export_model(parity, tmp_path / "model.jax")
    exported = jax.export.deserialize(bytearray((tmp_path / "model.jax").read_bytes()))
    assert "tide_sheet" not in exported.mlir_module()
    answers = exported.call(BITS[:, :32].astype(np.int32))
    np.testing.assert_array_equal(answers["labels"], BITS[:, :32].cumsum(1) % 2)
    assert answers["settled"].all()
