import struct

import jax
import numpy as np
import pytest
from PIL import Image
from tensorboardX.proto.event_pb2 import Event

from tide_jax.config import differences, override
from tide_jax.config.recipes import with_recipe_values
from tide_jax.data import Batch
from tide_jax.errors import TideError
from tide_jax.evaluation import Evaluator
from tide_jax.run import load
from tide_jax.runtime.devices import data_mesh
from tide_jax.tasks import open_dataset
from tide_jax.training import Learner, train
from tide_jax.training.feeding import held_out, to_devices
from tide_jax.training.fine_tuning import borrow_variables
from tide_jax.training.resuming import with_stored_recipe
from tide_jax.workdir import Workdir, create_workdir


def read_events(path):
    data = path.read_bytes()
    while data:
        (size,) = struct.unpack_from("<Q", data)
        yield Event.FromString(data[12 : 12 + size])
        data = data[16 + size :]


def test_tide_learns_and_logs(trained_workdir):
    rows = Workdir(trained_workdir).read_metrics()
    assert [row["step"] for row in rows] == [10, 20, 30, 40, 50, 60]
    assert rows[-1]["train/loss"] < rows[0]["train/loss"] - 0.3
    assert rows[-1]["eval/top1"] > 0.25
    assert {"stability/lds", "stability/ratio", "loss/ei", "time/data_wait_share"} <= set(rows[-1])


def test_tensorboard_has_the_same_figures(unbroken):
    (path,) = (unbroken.path / "tensorboard").iterdir()
    values = [(event.step, value) for event in read_events(path) for value in event.summary.value]
    assert {step: x.simple_value for step, x in values if x.tag == "train/loss"} == pytest.approx(
        {row["step"]: row["train/loss"] for row in unbroken.read_metrics()}
    )


def test_load_gives_the_averaged_weights_that_scored_best(unbroken):
    run = load(unbroken.path, "best")
    best = max(
        (r for r in unbroken.read_metrics() if "eval/top1" in r), key=lambda r: r["eval/top1"]
    )
    source = held_out(open_dataset(run.config.data), run.config.train.eval_examples)
    scores = Evaluator(run.model, run.info, run.config, data_mesh())(run.variables, source)
    assert (run.step, scores.headline()["loss"]) == (best["step"], best["eval/loss"])

    target = Learner(run.config, run.info, data_mesh()).shapes.to_checkpoint()
    unaveraged = unbroken.checkpoints.read(run.step, target)["training"]["unaveraged"]
    assert not any(jax.tree.leaves(jax.tree.map(np.array_equal, unaveraged, run.variables)))


def test_a_validation_set_keeps_the_test_set_out_of_training(config):
    dataset = open_dataset(override(config, {"data.validation_share": 0.1}).data)
    assert held_out(dataset, 0) is dataset.validation
    assert len(held_out(dataset, 7)) == 7


def test_broken_images_are_not_learned_from():
    labels = np.arange(4, dtype=np.int32)
    batch = Batch(np.uint8(labels), labels, np.array([False, True, False, True]))
    assert [x.tolist() for x in to_devices(batch, data_mesh())] == [[1, 1, 3, 3]] * 2


def test_fine_tuning_on_other_classes_renews_only_the_classifier(config, unbroken, tmp_path):
    for index in range(12):
        path = tmp_path / "images" / "abc"[index % 3] / f"{index}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.new("L", (8, 8), 20 * index).save(path)
    changes = {"data.name": "folder", "data.dir": str(tmp_path / "images"), "data.workers": 0}
    changes |= {"train.init_from": str(unbroken.path), "train.steps": 1, "optim.lr": 1e-9}
    train(override(config, changes), tmp_path / "tuned")

    old, new = (load(path).variables["params"] for path in (unbroken.path, tmp_path / "tuned"))
    assert (old.pop("classifier")["bias"].size, new.pop("classifier")["bias"].size) == (10, 3)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6), new, old)


def test_fine_tuning_on_the_same_classes_takes_everything(config, unbroken):
    config.train.init_from, source = str(unbroken.path), load(unbroken.path)
    borrowed = borrow_variables(Learner(config, source.info, data_mesh()))
    jax.tree.map(np.testing.assert_array_equal, borrowed, source.variables)


def test_fine_tuning_another_shape_is_refused_before_any_writing(config, unbroken, tmp_path):
    changes = {"train.init_from": str(unbroken.path), "model.d_head": 8}
    with pytest.raises(TideError, match=r"has model\.d_head=16"):
        train(override(config, changes), tmp_path / "tuned")
    assert not any(tmp_path.iterdir())


def test_fine_tuning_keeps_an_earlier_recipe_but_not_its_length(config, unbroken, tmp_path):
    today = with_recipe_values(config, {"loss.label_smoothing": 0.2, "train.steps": 3})
    today.train.init_from = str(unbroken.path)
    kept = with_stored_recipe(today, Workdir(tmp_path))
    assert differences(today, kept) == {"loss.label_smoothing": (0.2, config.loss.label_smoothing)}


def test_imported_weights_can_be_trained_on(config, unbroken, tmp_path):
    source = load(unbroken.path)
    workdir = create_workdir(tmp_path, config, source.info, source.variables)
    train(config, tmp_path)
    assert workdir.read_metrics()[0]["train/loss"] < unbroken.read_metrics()[0]["train/loss"] - 0.2
