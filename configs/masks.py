"""A sheet that learns a class for each pixel, from a folder of pictures beside one of masks.

tide train --config=masks --config.data.dir=cells

It has the options of `sheet_mazes`, with one attempt. They were not tuned for segmentation.
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("sheet_mazes")
    config.data.name = "masks"
    config.data.validation_side = 0
    config.train.steps = 6000
    config.train.attempt_steps = 0
    config.train.eval_every = 1000
    return config
