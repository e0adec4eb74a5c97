"""An option that is set and cannot apply is refused, and no other."""

import pytest

import tide_jax
from tests.conftest import make_tiny_config
from tide_jax import TideError
from tide_jax.cli import main
from tide_jax.config import from_dict, load_config, override, to_dict
from tide_jax.config.scope import refuse_unused, unused
from tide_jax.config.values import set_by_user
from tide_jax.experiments.sweep.definition import Arm, Sweep
from tide_jax.experiments.sweep.trials import plan_trials
from tide_jax.runtime.devices import data_mesh
from tide_jax.tasks.opening import open_task
from tide_jax.training import Learner


@pytest.mark.parametrize(
    ("recipe", "option", "reason"),
    [
        ("sheet_mazes", "data.dir=mazes", "draws its own examples"),
        ("sheet_mazes", "model.nlm_hidden=3", "a sheet model does not use it"),
        ("sheet_mazes", "data.flip=true", "not pictures that can be resized"),
        ("decision", "model.heads=4", "has no attention"),
        ("decision", "data.bits=8", "does not use it"),
        ("flip_flop", "loss.label_smoothing=0.1", "not classes"),
        ("demo", "model.sheet.pool=2", "a tide model does not use it"),
        ("demo", "model.backbone.layers=50", "backbone shallow_hrf"),
        ("demo", "data.bin_ms=5", "data.name=demo does not use it"),
        ("ctm_demo", "model.dale=false", "a ctm model does not use it"),
    ],
)
def test_it_is_refused_before_anything_is_written(tmp_path, capsys, recipe, option, reason):
    flags = [f"--config={recipe}", f"--config.{option}", f"--workdir={tmp_path / 'run'}"]
    assert main(["train", *flags]) == 2
    said = capsys.readouterr().err
    assert f"{option.partition('=')[0]} is set, but cannot apply" in said and reason in said
    assert not (tmp_path / "run").exists()


def test_an_attribute_and_an_override_of_a_stored_run_are_refused_too(tmp_path):
    config = load_config("parity")
    config.data.dir = "bits"
    with pytest.raises(TideError, match=r"data\.dir is set"):
        tide_jax.train(config, tmp_path / "run")
    with pytest.raises(TideError, match=r"model\.lateral_steps is set"):
        tide_jax.load_pretrained(tmp_path / "sheet", {"model.lateral_steps": 2}, name="sheet_mazes")


def test_a_tuned_config_can_still_be_turned_into_its_baselines_and_ablations():
    for change in ({"model.kind": "lstm"}, {"model.nlm": False}, {"model.memory": "off"}):
        config = override(make_tiny_config(), change)
        assert list(set_by_user(config)) == list(change)
    whole = from_dict(to_dict(load_config("ctm_demo")))
    refuse_unused(whole, set_by_user(whole))


def test_a_config_that_has_trained_can_be_turned_into_its_control(tmp_path):
    config = override(load_config("decision"), {"train.steps": 1, "train.eval_examples": 8})
    config.model.tau_e = 4.0
    tide_jax.train(config, tmp_path)
    config.model.kind = "lstm"
    assert list(set_by_user(config)) == ["model.kind"]


def test_a_sweeps_common_option_goes_to_the_arms_that_can_take_it(tmp_path):
    sweep = Sweep("demo", (Arm("TIDE", {}), Arm("LSTM", {"model.kind": "lstm"})), ())
    tide, lstm = plan_trials(sweep, {"model.d_mem": 12}, tmp_path)
    assert tide.config.model.d_mem == 12 and "d_mem" not in " ".join(lstm.arguments)
    with pytest.raises(TideError, match=r"model\.sheet\.span is set"):
        plan_trials(sweep, {"model.sheet.span": 4}, tmp_path)


@pytest.mark.parametrize("kind", ["tide", "sheet", "ctm", "lstm", "feedforward"])
def test_the_options_that_are_called_idle_change_nothing_in_a_step(kind):
    config = load_config("decision" if kind == "tide" else "sheet_parity")
    config = override(config, {"model.kind": kind, "data.batch_size": 4, "model.ticks": 40})
    info, changed = open_task(config.data).info, {}
    others = {"model.sheet.lead_share": 0.5, "model.backbone.kind": "resnet"}
    others |= {"model.input": "direct", "model.memory": "off"}
    for key, field, value in config.options():
        is_number = isinstance(value, bool | float | int) and not field.metadata["choices"]
        if is_number and key in unused(config) and not key.startswith("data."):
            changed[key] = (
                not value if isinstance(value, bool) else 2 * value or field.type(0.5) or 1
            )
    changed |= {key: value for key, value in others.items() if key in unused(config)}
    changed = {x: y for x, y in changed.items() if not x.endswith(("frozen", "fraction", "stages"))}
    assert len(changed) > 25

    def step(config):
        return Learner(config, info, data_mesh()).trace().lower().as_text()

    assert step(override(config, changed)) == step(config)
