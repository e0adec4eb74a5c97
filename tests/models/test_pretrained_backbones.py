"""ResNets from timm's and torchvision's weights. Those that download skip without a network."""

import functools
import json
from pathlib import Path

import jax
import numpy as np
import pytest
import safetensors.numpy
from huggingface_hub import constants

import tide_jax
from tests.tasks.conftest import small
from tide_jax import TideError
from tide_jax.config.model import BackboneConfig
from tide_jax.models.backbones.pretrained import read_pretrained
from tide_jax.models.backbones.resnet import ResNet

RANDOM = np.random.default_rng(0)
PICTURES = np.sin(
    np.random.default_rng(0).normal(size=(2, 70, 96, 3)).cumsum(1).cumsum(2) / 9, dtype="f4"
)


@pytest.mark.parametrize("layers", [18, 50])
def test_the_features_are_timms(layers):
    config = BackboneConfig(kind="resnet", layers=layers, weights=f"timm/resnet{layers}.a1_in1k")
    try:
        variables = read_pretrained(config).variables
    except TideError as error:
        if "could not be fetched" not in str(error):
            raise
        pytest.skip("Hugging Face is out of reach.")
    features = jax.jit(functools.partial(ResNet(config).apply, train=False))(variables, PICTURES)
    expected = np.load(Path(__file__).with_name("timm_golden.npz"))[f"resnet{layers}"]
    assert np.count_nonzero(expected) > 500
    np.testing.assert_allclose(features, expected, atol=1e-4)


def first_stage(blocks=(2, 2, 2, 2)):
    """Return a ResNet's stem and first stage as torchvision names them, and stubs of the rest."""
    arrays = {
        f"layer{s}.{i}.conv1.weight": np.zeros(1) for s, n in enumerate(blocks, 1) for i in range(n)
    }
    layers = [("", 1, (64, 3, 7, 7))]
    layers += [(f"layer1.{i}.", j, (64, 64, 3, 3)) for i in range(blocks[0]) for j in (1, 2)]
    for block, number, shape in layers:
        arrays[f"{block}conv{number}.weight"] = RANDOM.normal(0, 0.05, shape)
        for name in ("weight", "bias", "running_mean", "running_var"):
            arrays[f"{block}bn{number}.{name}"] = RANDOM.uniform(0.5, 1, 64)
    return {name: x.astype(np.float16) for name, x in arrays.items()}


def config_for(weights, **changes):
    backbone = {"kind": "resnet", "stages": 1, "weights": str(weights)} | changes
    options = {f"model__backbone__{key}": x for key, x in backbone.items()}
    return small(model__kind="feedforward", train__steps=2, optim__weight_decay=0.5, **options)


def describe(folder, **changes):
    scale = {"mean": [0.5, 0.5, 0.5], "std": [0.5, 0.5, 0.5]}
    about = {"architecture": "resnet18", "pretrained_cfg": scale} | changes
    (folder / "config.json").write_text(json.dumps(about))


GREY = tide_jax.tasks.from_arrays(
    (RANDOM.integers(256, size=(40, 8, 8), dtype=np.uint8), np.arange(40) % 2)
)


@pytest.mark.parametrize("frozen", [True, False])
def test_a_run_starts_from_a_file_and_goes_on_without_it(tmp_path, frozen):
    safetensors.numpy.save_file(arrays := first_stage(), file := tmp_path / "resnet.safetensors")
    describe(tmp_path)
    config = config_for(file, frozen=frozen)
    tide_jax.train(config, tmp_path / "run", task=GREY)
    file.unlink()
    run = tide_jax.train(config, tmp_path / "run", task=GREY)

    assert (run.info.channels, run.info.mean) == (3, (0.5, 0.5, 0.5))
    stem = {
        name: run.variables[name]["backbone"]["resnet"]["stem"]
        for name in ("params", "batch_stats")
    }
    moved = np.abs(stem["params"]["kernel"] - arrays["conv1.weight"].transpose(2, 3, 1, 0)).max()
    assert moved == 0 if frozen else 0 < moved < 0.02
    assert np.array_equal(stem["batch_stats"]["norm"]["var"], arrays["bn1.running_var"]) == frozen


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        (first_stage((3, 4, 6, 3)), "Set model.backbone.layers=34"),
        (first_stage() | {"layer1.0.se.fc1.weight": np.zeros(1)}, "also has layer1.0.se"),
        (first_stage() | {"conv1.weight": np.zeros((64, 3, 3, 3))}, "conv1.weight is missing or"),
        ({"encoder.weight": np.zeros(1)}, "no ResNet with the names"),
        (b"PK a PyTorch file", "no safetensors file"),
        (None, "There is no file"),
    ],
)
def test_other_weights_are_refused_before_anything_is_written(tmp_path, arrays, words):
    file = tmp_path / "weights.safetensors"
    describe(tmp_path)
    if arrays:
        file.write_bytes(arrays if isinstance(arrays, bytes) else safetensors.numpy.save(arrays))
    with pytest.raises(TideError, match=words):
        tide_jax.train(config_for(file), tmp_path / "run", task=GREY)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pretrained_cfg": {}}, "how its pictures are scaled"),
        ({"architecture": "resnetblur18"}, "is a resnetblur18"),
        ({"model_args": {"output_stride": 8}}, "its own output_stride"),
    ],
)
def test_weights_that_fit_but_may_be_of_another_network_are_refused(tmp_path, changes, words):
    safetensors.numpy.save_file(first_stage(), file := tmp_path / "resnet.safetensors")
    describe(tmp_path, **changes)
    with pytest.raises(TideError, match=words):
        read_pretrained(config_for(file).model.backbone)


def test_a_download_that_breaks_off_says_so(monkeypatch):
    def drop(*_):
        raise RuntimeError("peer closed connection")

    monkeypatch.setattr("huggingface_hub.hf_hub_download", drop)
    with pytest.raises(TideError, match=r"broke off.*peer closed"):
        read_pretrained(BackboneConfig(kind="resnet", weights="timm/never-cached"))


def test_without_a_network_the_way_round_is_named(monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(TideError, match=r"could not be fetched.*download its folder"):
        read_pretrained(BackboneConfig(kind="resnet", weights="timm/never-cached"))
