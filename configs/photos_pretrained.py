"""A narrow TIDE on a frozen ResNet-50 that was trained on ImageNet, for some hundred photographs.

tide train --config=photos_pretrained --config.data.dir=DIR

The first run downloads the ResNet from Hugging Face.
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("photos")
    config.data.batch_size = 32
    config.data.image_size = 192
    config.data.shrink = 220
    config.data.min_crop_area = 0.5

    backbone = config.model.backbone
    backbone.kind = "resnet"
    backbone.weights = "timm/resnet50.a1_in1k"
    backbone.layers = 50
    backbone.stages = 3  # The fourth is slower, and did far worse on flowers.
    backbone.frozen = True

    config.optim.lr = 2e-3
    config.optim.warmup_steps = 40
    config.train.epochs = 4.0
    config.train.eval_every = 0
    return config
