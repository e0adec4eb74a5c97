"""The paper's CIFAR-100 ablation with a ResNet-18 backbone.

tide train --config=cifar100_resnet18
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("cifar100")
    config.model.backbone.kind = "resnet"
    config.model.backbone.layers = 18
    config.model.d_model = 1024
    return config
