import dataclasses
import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import special

from tide_jax.config import override
from tide_jax.data import ArraySource, FileSource, PictureSpec
from tide_jax.errors import TideError
from tide_jax.evaluation import Evaluator, predict

INFO = PictureSpec(tuple("abcdefgh"), 8, 3, (0.4, 0.5, 0.6), (0.2, 0.3, 0.4), 8)


@pytest.fixture
def oracle(make_oracle):
    return make_oracle(INFO)


def labelled(oracle, count):
    """Noise, half of it labelled as the model will answer. No image is of the last class."""
    rng = np.random.default_rng(0)
    images = rng.integers(0, 256, (count, 8, 8, 3), np.uint8)
    labels = [oracle.label(x) if i % 2 else rng.integers(8) for i, x in enumerate(images)]
    return ArraySource(images, np.minimum(labels, 6))


def score(run, source, devices=4, options=(), **arguments):
    mesh = jax.sharding.Mesh(jax.devices()[:devices], ("data",))
    config = override(run.config, dict(options))
    return Evaluator(run.model, run.info, config, mesh, **arguments)(run.variables, source)


@pytest.mark.parametrize(("devices", "batch"), [(1, 4), (4, 4), (3, 4), (4, 1), (4, 128)])
def test_every_example_counts_once_in_order(oracle, devices, batch):
    source = labelled(oracle, 10)
    scores = score(oracle.run, source, devices, {"eval.batch_size": batch})
    assert_array_equal(scores.index, range(10))
    assert_array_equal(scores.label, source.labels)
    assert_array_equal(scores.prediction, [oracle.label(x) for x in source.inputs])


def test_summary_agrees_with_numpy(oracle):
    source = labelled(oracle, 61)
    labels, logits = source.labels, oracle.logits(source.inputs)
    p, ticks, _ = map(np.array, zip(*map(oracle.answer, source.inputs), strict=True))
    right, confidence = p.argmax(1) == labels, p.max(1)
    losses = -special.log_softmax(logits, -1)[:, range(61), labels]
    bins = [(confidence > i / 15) & (confidence <= (i + 1) / 15) for i in range(15)]

    def top5(values):
        return np.mean([y in np.argsort(-row)[:5] for row, y in zip(values, labels, strict=True)])

    expected = {
        "examples": 61,
        "top1": right.mean(),
        "top5": top5(p),
        "top1_last": np.mean(logits[-1].argmax(1) == labels),
        "top5_last": top5(logits[-1]),
        "top1_by_tick": np.mean(logits.argmax(-1) == labels, axis=1),
        "answers_by_tick": [np.sum(ticks == tick) for tick in range(1, 7)],
        "cross_entropy": -np.log(p[range(61), labels]).mean(),
        "loss": np.mean(losses.min(0) + losses[ticks - 1, range(61)]) / 2,
        "ece": sum(b.mean() * abs(np.mean(right[b] - confidence[b])) for b in bins if b.any()),
        "mean_ticks": 6,
    }
    summary = json.loads(json.dumps(score(oracle.run, source).summary(), allow_nan=False))
    for key, value in expected.items():
        assert_allclose(summary[key], value, rtol=1e-4, err_msg=key)
    assert 0 < summary["top1"] < summary["top5"] < 1
    assert summary["top1_by_class"] == [*(right[labels == c].mean() for c in range(7)), None]
    assert summary["calibration"]["examples"] == [b.sum() for b in bins]
    pairs = list(zip(labels.tolist(), p.argmax(1).tolist(), strict=True))
    assert {(a, b): n for a, b, n in summary["confusion"]} == {x: pairs.count(x) for x in pairs}


@pytest.mark.parametrize(("weight", "top1"), [(np.nan, 0), (0, 0.125)])
def test_a_dead_model_gets_no_credit(oracle, weight, top1):
    run = dataclasses.replace(oracle.run, variables={"params": {"maps": oracle.maps * weight}})
    source = ArraySource(labelled(oracle, 8).inputs, np.arange(8))
    summary = score(run, source).summary()
    assert (summary["top1"], summary["top1_last"], summary["top5"]) == (top1, top1, 5 * top1)


def test_workers_count_each_readable_file_once(oracle, tmp_path):
    images = labelled(oracle, 10).inputs
    for i, image in enumerate(images):
        Image.fromarray(image).save(tmp_path / f"{i}.png")
    (tmp_path / "3.png").write_text("no picture")
    source = FileSource((tmp_path / f"{i}.png", 0) for i in range(10))
    with pytest.raises(TideError, match=r"3\.png"):
        score(oracle.run, source)
    scores = score(oracle.run, source, options={"data.skip_broken": True, "data.workers": 2})
    assert (scores.skipped, scores.index.tolist()) == (1, [0, 1, 2, 4, 5, 6, 7, 8, 9])
    assert_array_equal(scores.prediction, [oracle.label(images[i]) for i in scores.index])


def test_early_exit_scores_are_the_full_runs_exit_curve(oracle):
    source, options = labelled(oracle, 61), {"eval.batch_size": 12}
    curve = score(oracle.run, source, 2, options).summary()["exit_curve"]
    [point] = [point for point in curve if point["threshold"] == 0.5]
    early = score(oracle.run, source, 2, options, exit_certainty=0.5)
    p, ticks, ticks_run = zip(*(oracle.answer(x, 0.5) for x in source.inputs), strict=True)
    assert_array_equal(early.prediction, np.argmax(p, 1))
    assert_array_equal([early.tick, early.ticks_run], [ticks, ticks_run])
    assert (point["top1"], point["mean_ticks"]) == (early.correct.mean(), np.mean(ticks_run))
    assert 1 < point["mean_ticks"] < 6


@pytest.mark.parametrize("threshold", [None, 0.0, 0.6, 1.0])
def test_predict_answers_at_the_right_tick(oracle, threshold):
    run, images = oracle.run, labelled(oracle, 21).inputs
    result = predict(run.model, run.variables, INFO, images, batch_size=8, exit_certainty=threshold)
    limit = np.inf if threshold is None else threshold
    p, ticks, ticks_run = zip(*(oracle.answer(x, limit) for x in images), strict=True)
    assert_array_equal([result.tick, result.ticks_run], [ticks, ticks_run])
    assert_array_equal(result.labels, np.argmax(p, 1))
    assert_allclose(result.probability, np.max(p, 1), rtol=1e-4)
    held = np.minimum(np.arange(6)[:, None], np.array(ticks_run) - 1)
    assert_allclose(result.logits, oracle.logits(images)[held, range(21)], atol=1e-4)


def test_predict_compiles_once_for_calls_of_similar_length(oracle, monkeypatch):
    run, images, traced = oracle.run, labelled(oracle, 8).inputs, []
    start = type(run.model).start
    monkeypatch.setattr(type(run.model), "start", lambda m, x: traced.append(x) or start(m, x))
    info = dataclasses.replace(INFO, class_names=tuple("ABCDEFGH"))
    for count in (2, 5, 8):
        predict(run.model.clone(), run.variables, info, images[:count])
    assert len(traced) == 1


@pytest.mark.parametrize(
    ("images", "threshold", "message"),
    [
        (np.zeros((8, 8, 3), np.uint8), None, r"image\[None\]"),
        (np.zeros((1, 8, 8, 3), np.float32), None, "uint8"),
        (np.zeros((1, 3, 8, 8), np.uint8), None, "height, width, channels"),
        ([], None, "no images"),
        (np.zeros((1, 8, 8, 3), np.uint8), 80, "from 0 to 1"),
        (np.zeros((1, 8, 8, 3), np.uint8), np.nan, "from 0 to 1"),
    ],
)
def test_predict_explains_bad_input(oracle, images, threshold, message):
    with pytest.raises(TideError, match=message):
        oracle.run.predict(images, threshold)
