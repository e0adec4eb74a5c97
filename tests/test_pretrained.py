import itertools
import json
from importlib.resources import files

import numpy as np
import pytest
from PIL import Image

import tide_jax
from tide_jax.cli import main
from tide_jax.config import override
from tide_jax.errors import TideError
from tide_jax.tasks import open_test_set


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_is_trained_to_the_end_and_keeps_dales_principle():
    run = tide_jax.load_pretrained()
    assert run.step == run.config.train.steps == 10_500
    core = run.variables["params"]["core"]
    signed = [core["circuit"][f"w_{x}"] for x in ("ee", "ei", "ie", "ii")]
    assert all(w.min() >= 0 for w in [*signed, core["lateral"]["w_up"], core["lateral"]["w_down"]])


def test_it_scores_and_predicts_with_no_other_files(tmp_path, capsys):
    assert main(["eval", "--pretrained", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["top1"] > 0.92
    assert (tmp_path / "runs/pretrained/results/eval.json").is_file()

    run = tide_jax.load("runs/pretrained")
    image, label = open_test_set(run.config.data, run.info)[0]
    Image.fromarray(image[..., 0]).save("first.png")
    assert main(["predict", "--pretrained", "--json", "first.png"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["label"] == run.info.class_names[label]


def test_it_leaves_a_folder_of_other_things_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for taken in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(TideError, match="something other"):
            tide_jax.load_pretrained(taken)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_resuming_it_points_to_fine_tuning():
    run = tide_jax.load_pretrained("copy")
    with pytest.raises(TideError, match=r"train\.init_from"):
        tide_jax.train(override(run.config, {"train.steps": run.step + 1}), "copy")


def test_its_recipe_fine_tunes_it_though_the_recipe_has_changed():
    source = tide_jax.load_pretrained("copy")
    changes = {"data.name": "demo", "data.batch_size": 8, "optim.lr": 1e-9}
    changes |= {"train.init_from": "copy", "train.steps": 1, "train.eval_examples": 64}
    config = override(tide_jax.load_config("fashion_mnist_fast"), changes)
    tuned = tide_jax.train(config, "tuned")
    assert tuned.config.model == source.config.model != config.model
    assert tuned.config.optim.lr == 1e-9
    assert tuned.metrics["eval/top1"][-1] > 0.8
    assert tide_jax.train(config, "tuned").step == 1


def test_the_cifar_model_names_a_colour_photograph_of_any_size(capsys):
    cat = files(pytest.importorskip("skimage")) / "data/chelsea.png"
    assert main(["predict", "--pretrained=cifar10_fast", "--json", str(cat)]) == 0
    [answer] = json.loads(capsys.readouterr().out)
    assert answer["label"] == "cat"
    assert answer["probability"] > 0.8


def test_parity_needs_its_ticks():
    run = tide_jax.load_pretrained(name="parity")
    bits = np.random.default_rng(0).integers(2, size=(32, 16))
    answers, wanted = run.predict(bits), bits.cumsum(1) % 2
    assert np.mean(answers.labels == wanted) > 0.99
    assert np.mean(answers.logits[0].argmax(-1) == wanted) < 0.85


def test_mazes_are_solved_and_longer_routes_take_more_ticks(capsys):
    assert main(["eval", "--pretrained=mazes", "--max-examples=256", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    by_length = result["by_difficulty"]
    assert result["exact"] > 0.5
    assert np.average(by_length["right"], weights=by_length["examples"]) == pytest.approx(
        result["exact"]
    )
    ticks = dict(zip(by_length["levels"], by_length["ticks"], strict=True))
    assert ticks[2] + 1 < ticks[16]
    assert tide_jax.plots.by_difficulty(result).axes[0].get_xlabel() == "moves in the route"


def test_the_flip_flop_has_a_stable_point_for_each_of_its_eight_states():
    run = tide_jax.load_pretrained(name="flip_flop")
    stable = [x.rates for x in tide_jax.analysis.fixed_points(run) if x.is_fixed and x.is_stable]
    readout = run.variables["params"]["core"]["head"]["classifier"]
    bits = (
        np.array(stable)[:, : run.config.model.n_excitatory] @ readout["kernel"] + readout["bias"]
    )
    corners = sorted(map(tuple, np.sign(bits).tolist()))
    assert corners == list(itertools.product((-1, 1), repeat=3))
    np.testing.assert_allclose(np.abs(bits), 1, atol=0.15)


def test_an_unknown_name_lists_the_models():
    names = "cifar10_fast, decision, fashion_mnist_fast, flip_flop, mazes, parity"
    with pytest.raises(TideError, match=names):
        tide_jax.load_pretrained(name="maze")
