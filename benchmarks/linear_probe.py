"""Score a linear classifier on the pretrained ResNet of `photos_pretrained`.

python -m benchmarks.linear_probe FOLDER

The classifier is a ridge regression on the mean of the ResNet's tokens, with no augmentation. Its
penalty is chosen by leaving out one training picture at a time.
"""

import argparse
import functools
from typing import Any

import jax
import numpy as np

from tide_jax.config import Config, load_config
from tide_jax.data import Source, Spec, eval_batches
from tide_jax.models.backbones.resnet import ResNet
from tide_jax.runtime import devices
from tide_jax.tasks.opening import open_task
from tide_jax.training.fine_tuning import pretrained_backbone

PENALTIES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)


def pooled_features(
    config: Config, info: Spec, variables: dict[str, dict], source: Source
) -> tuple[np.ndarray, np.ndarray]:
    """Return each picture's mean token, and its class."""
    resnet: Any = functools.partial(ResNet(config.model.backbone).apply, train=False)
    pooled = jax.jit(lambda weights, x: resnet(weights, info.normalise(x)).mean((1, 2)))
    weights = jax.device_put({name: x["backbone"]["resnet"] for name, x in variables.items()})
    with eval_batches(source, info, config.data, batch_size=16) as batches:
        rows = [(np.asarray(pooled(weights, x))[real], y[real]) for x, y, real in batches]
    features, labels = map(np.concatenate, zip(*rows, strict=True))
    return features.astype(float), labels


def ridge_answers(train: np.ndarray, labels: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Fit standardised features to one-hot labels, and return the classes of the test rows."""
    mean, scale = train.mean(0), train.std(0) + 0.1 * train.std()
    train, test = ((x - mean) / scale / np.sqrt(x.shape[1]) for x in (train, test))
    kernel, targets = train @ train.T + 1, np.eye(labels.max() + 1)[labels]

    def fit(penalty: float) -> tuple[float, np.ndarray]:
        inverse = np.linalg.inv(kernel + penalty * np.eye(len(kernel)))
        weights = inverse @ targets
        left_out = targets - weights / np.diag(inverse)[:, None]
        return np.mean(left_out.argmax(1) == labels), weights

    _, weights = max(map(fit, PENALTIES), key=lambda fitted: fitted[0])
    return ((test @ train.T + 1) @ weights).argmax(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="a set of pictures, with a training and a test split")
    config = load_config("photos_pretrained")
    config.data.dir = parser.parse_args().folder
    devices.set_up(1)
    task = open_task(config.data)
    assert task.train is not None
    assert task.test is not None
    info, variables = pretrained_backbone(config, task.info)
    train, labels = pooled_features(config, info, variables, task.train)
    test, truth = pooled_features(config, info, variables, task.test)
    top1 = np.mean(ridge_answers(train, labels, test) == truth)
    print(f"Top-1: {top1:.2%} of {len(truth):,} pictures")


if __name__ == "__main__":
    main()
