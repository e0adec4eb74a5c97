import json

import pytest

from tide_jax.config import Config, differences, from_dict, load_config, override, to_dict
from tide_jax.config.files import SHIPPED, shipped_names
from tide_jax.errors import TideError


@pytest.mark.parametrize("name", shipped_names())
def test_a_shipped_config_gives_its_command_and_survives_json(name):
    config = load_config(name)
    assert f"--config={name}" in (SHIPPED / f"{name}.py").read_text()
    assert from_dict(json.loads(json.dumps(to_dict(config)))) == config


@pytest.mark.parametrize(
    ("name", "neurons", "batch", "lr", "warmup", "steps", "decay", "dropout"),
    [
        ("mnist", (205, 51), 64, 1e-3, 1000, 50_000, 1e-4, 0.1),
        ("fashion_mnist", (205, 51), 64, 1e-3, 1000, 50_000, 1e-4, 0.1),
        ("cifar10", (410, 102), 256, 1e-4, 10_000, 600_000, 1e-2, 0),
        ("cifar100", (574, 144), 64, 1e-4, 10_000, 600_000, 1e-2, 0),
        ("imagenet", (3277, 819), 1024, 3e-4, 10_000, 100_000, 1e-2, 0.1),
    ],
)
def test_recipes_match_the_papers_table(name, neurons, batch, lr, warmup, steps, decay, dropout):
    config = load_config(name)
    model, optim = config.model, config.optim
    assert (config.data.name, config.data.batch_size, config.train.steps) == (name, batch, steps)
    assert ((model.n_excitatory, model.n_inhibitory), model.dropout) == (neurons, dropout)
    assert (optim.lr, optim.warmup_steps, optim.weight_decay) == (lr, warmup, decay)


@pytest.mark.parametrize("name", ["mnist", "fashion_mnist", "cifar10", "cifar100"])
def test_a_fast_recipe_switches_off_no_part_of_the_papers(name):
    changes = differences(load_config(name), load_config(f"{name}_fast"))
    switched_off = {key for key, (was, now) in changes.items() if was and now in (0, "off")}
    assert switched_off <= {"model.dropout", "model.backbone.positions"}
    assert not {"data.name", "model.kind"} & changes.keys()


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("model.ticks", "7", 7),
        ("optim.lr", "3e-4", 3e-4),
        ("model.remat", "true", True),
        ("model.nlm", "False", False),
        ("model.d_sync", "(8, 4, 2)", (8, 4, 2)),
        ("model.d_sync", "8,4,2", (8, 4, 2)),
        ("model.backbone.stem", "8", (8,)),
        ("data.dir", "2024", "2024"),
        ("data.flip", "false", False),
        ("data.image_size", "32", 32),
    ],
)
def test_text_is_read_by_the_options_type_into_a_copy(key, text, value):
    config = Config()
    assert {
        k: new for k, (_, new) in differences(config, override(config, {key: text})).items()
    } == {key: value}
    assert config == Config()


def test_none_hands_a_choice_back():
    config = override(Config(), {"data.workers": 3})
    assert override(config, {"data.workers": "None"}).data.workers is None


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("model.tick", 3, "Did you mean model.ticks?"),
        ("lr", 3, "Did you mean optim.lr?"),
        ("optim", 3, "group of options"),
        ("model.ticks", "many", "whole number"),
        ("model.ticks", 2.5, "whole number"),
        ("model.ticks", 0, "at least 1"),
        ("optim.lr", "nan", "finite"),
        ("model.d_sync", "1,2", "model.d_sync"),
        ("model.memory", "episodc", "Did you mean episodic?"),
        ("optim.accumulation", 5, "multiple of optim.accumulation"),
    ],
)
def test_mistakes_are_named(key, value, message):
    with pytest.raises(TideError) as error:
        override(Config(), {key: value})
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("def get_config(:", "SyntaxError"),
        ("x = 1", "must define get_config"),
        ("def get_config():\n    return {}", "must define get_config"),
        ("def get_config():\n    load_config('mnist').optim.rl = 1", "line 3: .*Did you mean lr"),
    ],
)
def test_a_faulty_file_is_explained(tmp_path, body, message):
    (tmp_path / "mine.py").write_text(f"from tide_jax.config import load_config\n{body}\n")
    with pytest.raises(TideError, match=message):
        load_config(tmp_path / "mine.py")


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(TideError, match="Did you mean cifar10"):
        load_config("cifr10")


def test_only_the_papers_recipes_draw_a_dropout_mask_at_each_tick():
    sets = {"mnist", "fashion_mnist", "cifar10", "cifar100", "imagenet"}
    papers = {*sets, *(f"ctm_{name}" for name in sets), "cifar100_resnet18"}
    assert {
        x for x in shipped_names() if load_config(x).model.dropout_masks == "per_tick"
    } == papers


def test_ctm_recipes_have_the_papers_lengths():
    names = ("mnist", "fashion_mnist", "cifar10", "cifar100", "imagenet")
    lengths = [load_config(f"ctm_{name}").train.steps for name in names]
    assert lengths == [50_000, 50_000, 600_000, 600_000, 100_000]
