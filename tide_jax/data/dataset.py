"""Open a data set's splits."""

import dataclasses

from tide_jax.config.data import DataConfig
from tide_jax.data.caching import cache_if_small
from tide_jax.data.catalogue import NAMED_SETS
from tide_jax.data.description import describe, measure
from tide_jax.data.info import DataInfo
from tide_jax.data.locating import locate
from tide_jax.data.sources import Source
from tide_jax.data.splitting import split_off
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn
from tide_jax.runtime.host_program import logging_unconfigured


@dataclasses.dataclass(frozen=True)
class Dataset:
    """The splits of a set. `validation` is None unless `data.validation_share` is set."""

    info: DataInfo
    train: Source
    test: Source
    validation: Source | None


@logging_unconfigured()
def open_dataset(config: DataConfig, info: DataInfo | None = None) -> Dataset:
    """Open a set for training. A resumed run passes its `info`, to keep labels and scaling."""
    stored = locate(config)
    if not stored.train:
        raise TideError(f"{stored.place} has no training split. Set data.dir to the whole set.")
    if not info and config.name in NAMED_SETS:
        info = describe(config)
    class_names = info.class_names if info else stored.class_names
    if len(class_names) < 2:
        raise TideError(f"{stored.place} has one class, {class_names[0]}. Training needs two.")

    train = stored.train(class_names)
    if stored.test:
        test = stored.test(class_names)
    elif config.holdout_share == 1:
        raise TideError("data.holdout_share=1 leaves nothing to train on. Lower it.")
    else:
        train, test = _hold_out(train, config)
    validation: Source | None = None
    if config.validation_share:
        train, validation = split_off(train, config.validation_share, config.split_seed)
        validation = cache_if_small(validation)
    train = cache_if_small(train)
    info = info or measure(train, class_names, config)
    return Dataset(info, train, cache_if_small(test), validation)


@logging_unconfigured()
def open_test_set(config: DataConfig, info: DataInfo) -> Source:
    """Open only what is scored, with labels that follow `info.class_names`."""
    stored = locate(config)
    if stored.test:
        return cache_if_small(stored.test(info.class_names))
    if not stored.train:
        raise TideError(f"{stored.place} has no split with a usual name. Set data.test_split.")
    everything = stored.train(info.class_names)
    _, test = _hold_out(everything, config)
    if test is not everything:
        warn(
            f"Scoring the {len(test)} held-out images of {len(everything)}. "
            "data.holdout_share=1 scores a new folder whole."
        )
    return cache_if_small(test)


def _hold_out(source: Source, config: DataConfig) -> tuple[Source, Source]:
    if config.holdout_share in (0, 1):
        return source, source
    return split_off(source, config.holdout_share, config.split_seed)
