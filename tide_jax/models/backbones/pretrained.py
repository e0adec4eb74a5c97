"""Reading a ResNet's weights as timm and torchvision save them, with no PyTorch."""

import collections
import functools
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import safetensors
from flax.traverse_util import flatten_dict, unflatten_dict

from tide_jax import ops
from tide_jax.config.model import BackboneConfig
from tide_jax.errors import TideError
from tide_jax.models.backbones.resnet import DEPTHS, ResNet

_IMAGENET_SCALE = {"mean": (0.485, 0.456, 0.406), "std": (0.229, 0.224, 0.225)}
_LEAVES = {"kernel": "weight", "scale": "weight", "bias": "bias"}
_LEAVES |= {"mean": "running_mean", "var": "running_var"}
_EXAMPLE = "timm/resnet18.a1_in1k"


class Pretrained(NamedTuple):
    """A ResNet's variables, and each channel's scaling of the pictures that it was trained on."""

    variables: dict[str, Any]
    mean: tuple[float, ...]
    std: tuple[float, ...]


def read_pretrained(config: BackboneConfig) -> Pretrained:
    """Return what `config.weights` names, for `ResNet(config)`. It is downloaded once.

    The weights do not show how pictures are scaled, or whether the layers blur. So timm's
    config.json must lie beside them.
    """
    file, about = _locate(config.weights)
    architecture = about.get("architecture", "resnet0")
    changes = about.get("model_args", {}).keys() - {"num_classes", "drop_rate", "drop_path_rate"}
    if changes or not re.fullmatch(r"resnet\d+", architecture):
        changed = f" with its own {', '.join(sorted(changes))}" * bool(changes)
        raise TideError(
            f"{config.weights} is a {architecture}{changed}, "
            f"and no plain ResNet such as {_EXAMPLE}."
        )
    stored = _read_arrays(file)
    _check_depth(stored, config)

    with ops.tuning(False):
        init = functools.partial(ResNet(config).init, train=False)
        wanted = flatten_dict(jax.eval_shape(init, jax.random.key(0), jnp.zeros((1, 32, 32, 3))))
    variables = {}
    for path, like in wanted.items():
        array = stored.pop(name := _torch_name(path[1:]), np.zeros(0))
        variables[path] = array.transpose(2, 3, 1, 0) if array.ndim == 4 else array
        if variables[path].shape != like.shape:
            raise TideError(
                f"{config.weights} is no plain ResNet: its {name} is missing or unusual."
            )
    if extra := [x for x in stored if re.match(rf"layer[1-{config.stages}]\.", x)]:
        raise TideError(f"{config.weights} is no plain ResNet: it also has {extra[0]}.")
    scale = about.get("pretrained_cfg", {})
    if not ("architecture" in about and {"mean", "std"} <= scale.keys()):
        usual = {"architecture": f"resnet{config.layers}", "pretrained_cfg": _IMAGENET_SCALE}
        raise TideError(
            f"{file.with_name('config.json')} must say what network this is, and how its pictures "
            "are scaled. Copy timm's there. For a plain ResNet of torchvision's, write this in it: "
            + json.dumps(usual)
        )
    return Pretrained(unflatten_dict(variables), tuple(scale["mean"]), tuple(scale["std"]))


def _locate(name: str) -> tuple[Path, dict[str, Any]]:
    """Return the file of the weights, and what timm says of them."""
    file = Path(name).expanduser()
    if not file.exists() and re.fullmatch(r"\w[\w.-]*/[\w.-]+", name) and not _is_file_name(name):
        file = _download(name)
    file = file / "model.safetensors" if file.is_dir() else file
    if not file.is_file():
        raise TideError(
            f"There is no file {file}. model.backbone.weights takes a .safetensors file, or a "
            f"Hugging Face name such as {_EXAMPLE}."
        )
    try:
        return file, dict(json.loads(file.with_name("config.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return file, {}


def _is_file_name(name: str) -> bool:
    return name.endswith((".safetensors", ".pt", ".pth", ".bin"))


def _download(name: str) -> Path:
    from huggingface_hub import errors, hf_hub_download  # It is slow to import.

    try:
        hf_hub_download(name, "config.json")
        return Path(hf_hub_download(name, "model.safetensors"))
    except errors.LocalEntryNotFoundError as error:
        raise TideError(
            f"{name} could not be fetched from Hugging Face, and is not in its cache. Check the "
            "name and the network; or download its folder elsewhere, and name that."
        ) from error
    except (errors.HfHubHTTPError, errors.EntryNotFoundError, ValueError) as error:
        raise TideError(
            f"Hugging Face has no public {name} with a config.json and a model.safetensors. "
            f"Check the name; one that works is {_EXAMPLE}."
        ) from error
    except Exception as error:  # Its HTTP library raises many kinds, and has changed.
        raise TideError(
            f"The download of {name} broke off ({type(error).__name__}: {error}). Run the command "
            "again."
        ) from error


def _read_arrays(file: Path) -> dict[str, np.ndarray]:
    try:
        with safetensors.safe_open(file, "flax") as opened:
            names = [x for x in opened.keys() if not x.endswith("num_batches_tracked")]  # noqa: SIM118
            return {
                x.removeprefix("module."): np.asarray(opened.get_tensor(x), np.float32)
                for x in names
            }
    except safetensors.SafetensorError as error:
        raise TideError(
            f"{file} is damaged, or is no safetensors file ({error}). Save a PyTorch model with "
            "safetensors.torch.save_file(model.state_dict(), FILE)."
        ) from error


def _check_depth(stored: dict[str, np.ndarray], config: BackboneConfig) -> None:
    blocks = collections.Counter(
        x[5] for x in stored if re.fullmatch(r"layer\d\.\d+\.conv1\.weight", x)
    )
    found = tuple(blocks[stage] for stage in "1234"), "layer1.0.conv3.weight" in stored
    layers = next((x for x, depths in DEPTHS.items() if (depths, x >= 50) == found), None)
    if layers is None:
        raise TideError(f"{config.weights} is no ResNet with the names of timm or torchvision.")
    if layers != config.layers:
        raise TideError(
            f"{config.weights} is a ResNet-{layers}. Set model.backbone.layers={layers}."
        )


def _torch_name(path: tuple[str, ...]) -> str:
    """Return PyTorch's name for the variable at a path of `ResNet`."""
    is_norm, leaf = "norm" in path, _LEAVES[path[-1]]
    if path[0] == "stem":
        return f"{'bn' if is_norm else 'conv'}1.{leaf}"
    block = path[0].replace("stage", "layer").replace("_block", ".")
    if path[1] == "shortcut":
        return f"{block}.downsample.{int(is_norm)}.{leaf}"
    return f"{block}.{path[1].replace('conv', 'bn') if is_norm else path[1]}.{leaf}"
