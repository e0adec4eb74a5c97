"""Importing the official CTM, against that model's own logits.

official_ctm.pt is a tiny model with random weights, built by the official code (commit aecfb63) and
saved by PyTorch as its training script saves one. Two images and their outputs are stored with it.
"""

import json
import pickle
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest
import safetensors.numpy

from tide_jax.cli import main
from tide_jax.errors import TideError
from tide_jax.models import certainty
from tide_jax.models.ctm import import_ctm
from tide_jax.models.ctm.official_arguments import constructor_arguments
from tide_jax.models.ctm.torch_file import read_torch_file
from tide_jax.run import load

CHECKPOINT = Path(__file__).with_name("official_ctm.pt")
ARGS = {
    "iterations": 2,
    "d_model": 20,
    "d_input": 8,
    "heads": 2,
    "n_synch_out": 6,
    "n_synch_action": 5,
    "synapse_depth": 2,
    "memory_length": 3,
    "deep_nlms": True,
    "memory_hidden_dims": 2,
    "do_layernorm_nlm": False,
    "backbone_type": "resnet18-1",
    "positional_embedding_type": "none",
    "out_dims": 10,
}


@pytest.fixture
def golden():
    saved = read_torch_file(CHECKPOINT)
    state = {name: tensor.read() for name, tensor in saved["model_state_dict"].items()}
    arrays = {name: saved[name].read() for name in ("images", "logits", "certainty")}
    return constructor_arguments(saved["args"].attributes), state, arrays


def logits_of(model, variables, arrays):
    images = arrays["images"].transpose(0, 2, 3, 1)
    return jax.jit(lambda v: model.apply(v, images, train=False).logits)(variables)


def test_logits_and_certainty_match_the_official_model(golden):
    args, state, arrays = golden
    logits = logits_of(*import_ctm(args, state), arrays)
    np.testing.assert_allclose(logits, arrays["logits"].transpose(2, 0, 1), atol=1e-4)
    np.testing.assert_allclose(jax.jit(certainty)(logits).T, arrays["certainty"], atol=1e-4)


def test_temperatures_fold_and_decays_are_clamped(golden):
    args, state, arrays = golden
    for layer, factor in (("trace_processor.0.0", 3.0), ("trace_processor.0.2", -0.5)):
        state |= {f"{layer}.{x}": factor * state[f"{layer}.{x}"] for x in ("w1", "b1", "T")}
    logits = logits_of(*import_ctm(args, {f"module.{k}": x for k, x in state.items()}), arrays)
    np.testing.assert_allclose(logits, arrays["logits"].transpose(2, 0, 1), atol=1e-4)

    _, variables = import_ctm(args, state | {"decay_params_out": np.tile([-1.0, 20.0], 10)})
    assert variables["params"]["output_pairs"]["decay"].tolist() == [0, 15] * 10


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("neuron_select_type", "first-last"),
        ("backbone_type", "shallow-wide"),
        ("positional_embedding_type", "learnable-fourier"),
        ("deep_nlms", False),
        ("do_layernorm_nlm", True),
        ("prediction_reshaper", [5, 2]),
        ("heads", 0),
        ("d_model", "20"),
        ("iteration", 2),
    ],
)
def test_other_variants_are_refused_by_name(name, value):
    with pytest.raises(TideError, match=name):
        import_ctm(ARGS | {name: value}, {})


def test_missing_arguments_and_arrays_are_named():
    with pytest.raises(TideError, match="lack synapse_depth"):
        import_ctm({k: x for k, x in ARGS.items() if k != "synapse_depth"}, {})
    with pytest.raises(TideError, match=r"lack initial_rgb\.weight"):
        import_ctm(ARGS, {})


@pytest.mark.parametrize(
    ("name", "array", "complaint"),
    [
        ("backbone.layer2.0.conv1.weight", np.zeros(3), "no place for backbone.layer2"),
        ("q_proj.weight", np.zeros((24, 16)), r"q_proj.weight has the shape \(24, 16\)"),
        ("q_proj.bias", np.full(16, np.nan), "q_proj.bias is not finite"),
        ("out_neuron_indices_left", np.full(20, 48), "out_neuron_indices"),
    ],
)
def test_arrays_that_do_not_fit_are_named(golden, name, array, complaint):
    args, state, _ = golden
    with pytest.raises(TideError, match=complaint):
        import_ctm(args, state | {name: array})


def test_the_command_makes_a_workdir_with_the_official_normalisation(golden, tmp_path, capsys):
    args, state, arrays = golden
    state = {name: array.copy() for name, array in state.items()}
    safetensors.numpy.save_file(state, tmp_path / "model.safetensors")
    command = ["import-ctm", str(tmp_path / "model.safetensors"), f"--workdir={tmp_path / 'run'}"]

    def refusal(*flags):
        assert main([*command, *flags]) == 2
        assert not (tmp_path / "run").exists()
        return capsys.readouterr().err

    assert "--args" in refusal("--data=cifar10")
    (tmp_path / "config.json").write_text(json.dumps(args))
    assert "10 classes" in refusal("--data=cifar100")
    assert "change the shape" in refusal("--data=cifar10", "--config.model.d_model=50")

    assert main([*command, "--data=cifar10"]) == 0
    run = load(tmp_path / "run")
    assert run.info.class_names[0] == "airplane"
    assert run.info.std == pytest.approx((0.2470, 0.2435, 0.2616), abs=1e-4)
    logits = logits_of(run.model, run.variables, arrays)
    np.testing.assert_allclose(logits, arrays["logits"].transpose(2, 0, 1), atol=1e-4)


def test_a_file_of_another_format_is_refused(tmp_path, capsys):
    (tmp_path / "model.pt").write_bytes(b"PK\x03\x04 not safetensors")
    command = ["import-ctm", str(tmp_path / "model.pt"), "--data=cifar10"]
    assert main([*command, f"--workdir={tmp_path / 'run'}"]) == 2
    assert "not a whole safetensors file" in capsys.readouterr().err


def test_a_training_checkpoint_brings_its_own_arguments_and_data_set(golden, tmp_path):
    assert main(["import-ctm", str(CHECKPOINT), f"--workdir={tmp_path}"]) == 0
    run, arrays = load(tmp_path), golden[2]
    assert (run.config.data.name, run.config.model.ticks) == ("cifar10", 12)
    logits = logits_of(run.model, run.variables, arrays)
    np.testing.assert_allclose(logits, arrays["logits"].transpose(2, 0, 1), atol=1e-4)


def test_nothing_that_a_checkpoint_names_is_run(tmp_path, capsys):
    class MakesAFolder:
        def __reduce__(self):
            return Path.mkdir, (tmp_path / "made",)

    with zipfile.ZipFile(tmp_path / "model.pt", "w") as archive:
        archive.writestr("model/data.pkl", pickle.dumps({"model_state_dict": MakesAFolder()}, 2))
    assert main(["import-ctm", str(tmp_path / "model.pt"), f"--workdir={tmp_path / 'run'}"]) == 2
    assert "holds no model_state_dict" in capsys.readouterr().err
    assert not (tmp_path / "made").exists()


def test_a_cut_checkpoint_and_a_baseline_are_refused(tmp_path, capsys):
    (tmp_path / "model.pt").write_bytes(CHECKPOINT.read_bytes()[:-2000])
    assert main(["import-ctm", str(tmp_path / "model.pt"), f"--workdir={tmp_path / 'run'}"]) == 2
    assert "not a whole" in capsys.readouterr().err
    with pytest.raises(TideError, match="official lstm baseline"):
        import_ctm({"model": "lstm", "deep_memory": True}, {})
