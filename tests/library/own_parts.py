"""What a user might write, outside the package."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from PIL import Image

from tide_jax import tasks
from tide_jax.models import Backbone, Classifier, Output


class Halves(nn.Module):
    """A backbone: each half of the features is a token."""

    width: int = 8

    @nn.compact
    def __call__(self, x):
        return nn.Dense(self.width, name="halves")(x.reshape(len(x), 2, -1))


class Repeater(Classifier):
    """A model with neither `start` nor `tick`."""

    @nn.compact
    def __call__(self, inputs, *, train, focus=None):
        backbone = Backbone(self.config.backbone, encoding=self.encoding, name="backbone")
        tokens = backbone(inputs, train=train)
        logits = nn.Dense(self.classes, name="classifier")(tokens.reshape(tokens.shape[0], 16))
        return Output(jnp.stack([logits] * self.ticks))


class Contrary(tasks.Task):
    """Rewards the wrong answer."""

    def loss(self, logits, labels, config):
        return super().loss(logits, 1 - labels, config)

    def scores(self, scores):
        return {"wrong": 1 - scores.correct.mean()}

    def draw(self, moment):
        return Image.new("RGB", (4, 4), (moment.tick, 7, 7))


def make_task():
    x = np.random.default_rng(0).normal(size=(400, 4))
    y = x[:, 0] > 0
    return Contrary(**vars(tasks.from_arrays((x[:300], y[:300]), (x[300:], y[300:]))))


def towards_three(params, output):
    return jnp.square(params["classifier"]["bias"] - 3).sum()
