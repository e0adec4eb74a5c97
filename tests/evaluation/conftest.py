"""A model so simple that NumPy can say what evaluation should report, and a real photograph."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import cbook
from PIL import Image
from scipy import special, stats

from tide_jax.config import Config, override
from tide_jax.models.base import Classifier, Output
from tide_jax.run import Run
from tide_jax.workdir import Workdir

TICKS = 6


class Linear(Classifier):
    """Each tick adds another linear map of the image, pooled to 4×4, to the logits."""

    def setup(self):
        self.maps = self.param("maps", nn.initializers.zeros, (TICKS, 48, self.classes))

    def start(self, images):
        batch, side = len(images), images.shape[1] // 4
        pooled = images.reshape(batch, 4, side, 4, side, 3).mean((2, 4)).reshape(batch, 48)
        return pooled, (jnp.zeros(batch, jnp.int32), jnp.zeros((batch, self.classes)))

    def tick(self, context, state):
        now, logits = state
        logits += jnp.einsum("bf,bfc->bc", context, jnp.asarray(self.maps)[now])
        return (now + 1, logits), logits, {}

    def __call__(self, images, *, train, focus=None):
        return Output(jnp.einsum("bf,tfc->tbc", self.start(images)[0], self.maps).cumsum(0))


class Oracle:
    """A run of `Linear`, and the same model in NumPy."""

    def __init__(self, path, info):
        self.info = info
        maps = np.random.default_rng(0).normal(0, 0.3, (TICKS, 48, len(info.class_names)))
        self.maps = maps.astype(np.float32)
        config = override(Config(), {"model.ticks": TICKS, "eval.batch_size": 4, "data.workers": 0})
        path.mkdir()
        Workdir(path).describe(config, info)
        model, variables = (
            Linear(config.model, len(info.class_names)),
            {"params": {"maps": self.maps}},
        )
        self.run = Run(Workdir(path), config, info, 0, model, variables)

    def logits(self, images):
        x = (np.array(images) / 255 - np.array(self.info.mean)) / np.array(self.info.std)
        side = self.info.image_size // 4
        pooled = x.reshape(-1, 4, side, 4, side, 3).mean((2, 4)).reshape(-1, 48)
        return np.cumsum(pooled @ self.maps, axis=0)

    def answer(self, image, threshold=np.inf, classes=slice(None)):
        """Return the answering tick's probabilities, that tick, and the ticks run."""
        p = special.softmax(self.logits([image])[:, 0, classes], axis=-1)
        certainty = 1 - stats.entropy(p, axis=-1) / np.log(p.shape[-1])
        for tick in range(TICKS):
            if certainty[tick] > threshold:
                return p[tick], tick + 1, tick + 1
        return p[certainty.argmax()], certainty.argmax() + 1, TICKS

    def label(self, image, classes=slice(None)):
        return int(self.answer(image, classes=classes)[0].argmax())


@pytest.fixture
def make_oracle(tmp_path):
    return lambda info: Oracle(tmp_path / "run", info)


@pytest.fixture(scope="session")
def crops():
    """Return a function that cuts so many squares of one side from a photograph."""
    with cbook.get_sample_data("grace_hopper.jpg") as file:
        photo = np.asarray(Image.open(file))

    def cut(count, side):
        corners = np.random.default_rng(1).integers(0, min(photo.shape[:2]) - side, (count, 2))
        return np.stack([photo[y : y + side, x : x + side] for y, x in corners])

    return cut
