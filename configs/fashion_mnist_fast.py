"""A TIDE like that of `cifar10_fast`, on a narrower backbone, for Fashion-MNIST on a laptop.

tide train --config=fashion_mnist_fast
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("cifar10_fast")
    config.data.name = "fashion_mnist"
    config.data.batch_size = 128
    config.data.crop_padding = 2
    config.data.flip = True
    config.data.cutout = 8
    config.model.backbone.channels = (48, 96, 128)
    config.model.backbone.poolings = 2
    config.model.heads = 8
    config.model.head_fields = 0.7
    config.optim.lr = 7e-3
    config.train.steps = 11_000
    return config
