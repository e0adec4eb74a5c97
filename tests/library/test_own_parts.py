"""A user's own task, backbone, model, penalty and optimiser."""

import json
import shutil
import sys
from pathlib import Path

import flax.linen as nn
import jax
import numpy as np
import optax
import pytest

import tide_jax
from tests.library import own_parts
from tests.tasks.conftest import small
from tide_jax import TideError
from tide_jax.cli import main
from tide_jax.models import Classifier

X = np.random.default_rng(1).normal(size=(8, 4))
NAMED = {
    "data.name": "my_parts:make_task",
    "model.kind": "my_parts:Repeater",
    "model.backbone.kind": "my_parts:Halves",
    "loss.penalties": "my_parts:towards_three",
    "optim.kind": "optax:sgd",
    "optim.lr": 0.2,
    "data.batch_size": 32,
    "train.steps": 60,
}


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    return tide_jax.train(
        tide_jax.config.override(tide_jax.load_config("demo"), dict(list(NAMED.items())[5:])),
        tmp_path_factory.mktemp("given"),
        task=own_parts.make_task(),
        model=own_parts.Repeater,
        backbone=own_parts.Halves(8),
        penalties=[own_parts.towards_three],
        optimiser=optax.sgd,
    )


@pytest.fixture
def beside_parts(tmp_path, monkeypatch):
    shutil.copy(Path(own_parts.__file__), tmp_path / "my_parts.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("my_parts", None)


def test_each_given_part_does_its_work(given):
    params, scores = given.variables["params"], tide_jax.evaluate(given)
    assert params["backbone"]["own"]["halves"]["kernel"].shape == (2, 8)
    np.testing.assert_allclose(params["classifier"]["bias"], 3, atol=0.3)
    assert (
        scores["wrong"] == pytest.approx(given.metrics["eval/wrong"][-1]) and scores["top1"] < 0.1
    )
    assert scores["loss"] < 0.3 and "loss/towards_three" in given.metrics

    report = given.report()
    assert report.subtitle.startswith("Repeater") and "Circuit" not in report.page()
    assert report.traces[0].heat(2).getpixel((0, 0)) == (2, 7, 7)
    with pytest.raises(TideError, match=r"Repeater\.start"):
        given.predict(X, exit_certainty=0.5)


def test_parts_named_in_a_config_train_the_same_and_are_imported_only_if_allowed(
    given, beside_parts, capsys
):
    flags = [f"--config.{key}={value}" for key, value in NAMED.items()]
    assert main(["train", "--config=demo", "--workdir=run", *flags]) == 0
    del sys.modules["my_parts"]

    for command in ("eval", "report", "analyze", "export", "predict x.npy"):
        assert main([*command.split(), "--workdir=run"]) == 2
        assert "--allow-imports" in capsys.readouterr().err
    assert main(["compare", "run", "run"]) == 2
    assert main(["train", "--config=demo", "--workdir=run"]) == 2
    named = tide_jax.load("run", model=own_parts.Repeater, backbone=own_parts.Halves)
    with pytest.raises(TideError, match=r"data\.name=my_parts:make_task"):
        tide_jax.evaluate(named)
    assert "my_parts" not in sys.modules

    jax.tree.map(np.testing.assert_array_equal, named.variables, given.variables)
    capsys.readouterr()
    assert main(["eval", "--workdir=run", "--allow-imports", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["wrong"] > 0.9


def test_a_workdir_cannot_slip_code_into_a_resume(trained_workdir, tiny_config, beside_parts):
    description = json.loads((trained_workdir / "config.json").read_text())
    description["config"]["optim"]["kind"] = "my_parts:make_task"
    (shutil.copytree(trained_workdir, Path("run")) / "config.json").write_text(
        json.dumps(description)
    )
    with pytest.raises(TideError, match=r"optim\.kind was"):
        tide_jax.train(tiny_config, "run")
    assert "my_parts" not in sys.modules


class Other(nn.Module):
    @nn.compact
    def __call__(self, x):
        return nn.Dense(8)(x.reshape(len(x), 2, -1))


def test_an_object_must_be_given_again(given):
    with pytest.raises(TideError, match=r"backbone=\.\.\."):
        tide_jax.load(given.workdir.path, allow_imports=True)
    with pytest.raises(TideError, match="code that it was trained with"):
        tide_jax.load(given.workdir.path, model=own_parts.Repeater, backbone=Other())


def test_dales_principle_holds_under_any_optimiser(tmp_path):
    config = small(train__steps=5, model__nlm=False, model__memory="off")
    run = tide_jax.train(
        config, tmp_path, task=own_parts.make_task(), optimiser=optax.sign_sgd(0.1)
    )
    assert run.variables["params"]["core"]["circuit"]["w_ee"].min() == 0
    assert "train/lr" not in run.metrics


class Flat(Classifier):
    @nn.compact
    def __call__(self, inputs, *, train, focus=None):
        return nn.Dense(self.classes)(inputs)


@pytest.mark.parametrize(
    ("parts", "changes", "message"),
    [
        ({"task": (X, X)}, {}, "from_arrays"),
        ({"model": nn.Dense}, {}, "subclass of tide_jax.models.Classifier"),
        ({"model": Flat}, {}, "must return Output(logits)"),
        ({"backbone": print}, {}, "Flax Linen module"),
        ({"backbone": nn.Dense(3)}, {}, "not (1, 3)"),
        ({"optimiser": "adam"}, {}, "GradientTransformation"),
        ({"penalties": [lambda p, o: 0, lambda p, o: 1]}, {}, "name of its own"),
        ({"penalties": {"all": lambda p, o: o.logits}}, {}, "must return one number"),
        ({}, {"model__kind": "absent:Net"}, "Cannot import absent:Net"),
        ({}, {"optim__kind": "optax:absent"}, "Cannot import optax:absent"),
    ],
)
def test_a_faulty_part_is_named_and_nothing_is_saved(tmp_path, parts, changes, message):
    config = small(**{"model__kind": "feedforward"} | changes)
    with pytest.raises(TideError) as error:
        tide_jax.train(config, tmp_path, **{"task": own_parts.make_task()} | parts)
    assert message in str(error.value)
    assert not (tmp_path / "checkpoints").exists()
