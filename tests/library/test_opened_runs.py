"""What is asked of an opened run is what it does."""

import dataclasses
import shutil

import jax
import numpy as np
import pytest

import tide_jax
from tide_jax import TideError
from tide_jax.analysis import Silence, examples, record, saliency, token_grid
from tide_jax.config import override
from tide_jax.data import ArraySource
from tide_jax.evaluation import Evaluator
from tide_jax.report.traces import trace_examples
from tide_jax.runtime.devices import data_mesh

IMAGES = np.random.default_rng(0).integers(256, size=(8, 28, 28), dtype=np.uint8)


@pytest.fixture(scope="module")
def run(trained_workdir):
    return tide_jax.load(trained_workdir)


@pytest.mark.parametrize("label", [10, -2])
def test_a_label_of_no_class_is_refused(run, label):
    evaluator = Evaluator(run.model, run.info, run.config, data_mesh())
    with pytest.raises(TideError, match=f"the label {label}"):
        evaluator(run.variables, ArraySource(IMAGES[..., None], np.full(8, label)))


def test_what_is_stored_is_what_ran(trained_workdir, tmp_path, capsys):
    run = tide_jax.load(shutil.copytree(trained_workdir, tmp_path / "run"))
    run.config.model.ticks = 100
    result = tide_jax.evaluate(run)
    assert (result["ticks"], result["overrides"]) == (4, {})
    assert "overrides=" in capsys.readouterr().err


def test_another_size_is_applied_and_other_channels_are_refused(trained_workdir):
    smaller = tide_jax.load(trained_workdir, overrides={"data.image_size": 14})
    assert smaller.info.input_shape == (14, 14, 1)
    with pytest.raises(TideError, match=r"do not fit the new data\.channels"):
        tide_jax.load(trained_workdir, overrides={"data.channels": 3})


def test_a_silenced_neuron_stays_silent_without_dales_constraint(run):
    variables = jax.tree.map(np.array, run.variables)
    variables["params"]["core"]["lateral"]["w_up"][:] = -1
    rates = record(dataclasses.replace(run, variables=variables), IMAGES, [Silence([0, 1])])[
        "rates"
    ]
    assert not rates[..., :2].any() and rates[..., 2:16].all()


def test_numpy_numbers_and_a_whole_config_are_taken(tiny_config, tmp_path):
    changes = {
        "model.ticks": np.int64(3),
        "model.d_sync": np.array([4, 3, 2]),
        "data.dir": tmp_path,
    }
    config = override(tiny_config, changes | {"optim.lr": np.float32(0.5), "model.nlm": np.False_})
    model = tide_jax.build_model(config, np.int64(10))
    assert (model.ticks, model.classes, model.config.d_sync) == (3, 10, (4, 3, 2))


def test_recording_takes_what_prediction_takes(run):
    for images in (IMAGES, list(IMAGES)):
        logits = record(run, images, names=["logits"])["logits"]
        np.testing.assert_allclose(logits, run.predict(images).logits, atol=1e-5)


def test_the_report_does_not_crop_an_example_twice(run):
    cropping = dataclasses.replace(run, info=dataclasses.replace(run.info, resize=40))
    source = ArraySource(IMAGES[..., None], np.zeros(8, int))
    traces = trace_examples(cropping, examples.from_indices(cropping, source, range(8)))
    expected = jax.nn.softmax(cropping.predict(IMAGES).logits)[:, 0]
    np.testing.assert_allclose(traces[0].probabilities, expected, atol=1e-5)


def test_saliency_has_the_backbones_grid(run):
    assert token_grid(run) == (4, 4)
    attention = np.arange(24.0).reshape(2, 12)
    assert saliency(attention).shape == (1, 12)
    np.testing.assert_array_equal(saliency(attention, (2, 6))[1], np.arange(12, 18))
