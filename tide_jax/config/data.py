"""The `data.*` options."""

from tide_jax.config.section import Section, option


class DataConfig(Section):
    """Which images to learn from, and how they are fed."""

    name: str = option(
        "mnist", "demo, mnist, fashion_mnist, cifar10, cifar100, imagenet, folder or tfds:NAME."
    )
    dir: str = option("", "Where the data is, in any form we read. Empty: the download cache.")
    batch_size: int = option(64, "Examples per optimiser step, over all devices.", least=1)
