"""Tasks from sets of pictures in files."""

import dataclasses

from tide_jax.config.data import DataConfig
from tide_jax.data.pictures.spec import PictureSpec
from tide_jax.data.sets.catalogue import NAMED_SETS
from tide_jax.data.sets.description import describe, measure
from tide_jax.data.sets.in_memory import cache_if_small
from tide_jax.data.sets.locating import locate
from tide_jax.data.sources import Source
from tide_jax.data.splits.splitting import check_some_is_left, find_again, set_aside, split_off
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn
from tide_jax.runtime.host_program import logging_unconfigured
from tide_jax.tasks.task import Task

_WHOLE = "data.holdout_share=1 scores a new folder whole."


@logging_unconfigured()
def open_dataset(config: DataConfig, info: PictureSpec | None = None) -> Task:
    """Open a set of pictures for training.

    Args:
        config: The `data` section of a config.
        info: A resumed run's spec, which keeps its classes, its scaling and its held-out share.

    Returns:
        The task, with its training, test and any validation examples.
    """
    resumed = info is not None
    if not info and config.name in NAMED_SETS:
        info = describe(config)
    stored = locate(config, info)
    if not stored.train:
        raise TideError(f"{stored.place} has no training split. Set data.dir to the whole set.")
    class_names = info.class_names if info else stored.class_names
    if len(class_names) < 2:
        raise TideError(f"{stored.place} has one class, {class_names[0]}. Training needs two.")

    def cut(source: Source, share: float, record: str | None) -> tuple[Source, Source, str | None]:
        if not resumed:
            return set_aside(source, share, config.split_seed)
        return *_cut_again(source, share, config.split_seed, record, stored.place), record

    train, test_name = stored.train(class_names), f"the {stored.test_name} split"
    held_out, validation_record = (info.held_out, info.validation) if info else (None, None)
    if stored.test and not (resumed and held_out):
        test = stored.test(class_names)
        held_out = None if config.name in NAMED_SETS else ""
    elif config.holdout_share == 0:
        test, test_name = train, "the training set itself, as data.holdout_share=0"
    else:
        check_some_is_left(config.holdout_share)
        train, test, held_out = cut(train, config.holdout_share, held_out)
        test_name = "a held-out share"
    validation = None
    if config.validation_share:
        train, validation, validation_record = cut(
            train, config.validation_share, validation_record
        )
    if not train:
        raise TideError(f"{stored.place} has nothing left to train on once a share is set aside.")

    info = info or measure(train, class_names, config)
    if not resumed:
        info = dataclasses.replace(info, held_out=held_out, validation=validation_record)
    ready = _ready(train, info)
    return Task(
        info,
        ready,
        ready if test is train else _ready(test, info),
        _ready(validation, info) if validation else None,
        f"{stored.form} in {stored.place}",
        test_name,
    )


@logging_unconfigured()
def open_test_set(config: DataConfig, info: PictureSpec) -> Source:
    """Open only the pictures that are scored.

    Args:
        config: The `data` section of a config.
        info: The model's spec. The labels follow its `class_names`.

    Returns:
        The test examples.
    """
    stored = locate(config, info)
    if stored.test:
        return _ready(stored.test(info.class_names), info)
    if not stored.train:
        raise TideError(f"{stored.place} has no split with a usual name. Set data.test_split.")
    test = everything = stored.train(info.class_names)
    if 0 < config.holdout_share < 1:
        share, seed = config.holdout_share, config.split_seed
        _, test = _cut_again(everything, share, seed, info.held_out, stored.place)
        if info.held_out is None:  # Without a record, this may be another folder than the run's.
            warn(f"Scoring {len(test):,} held-out images of {len(everything):,}. {_WHOLE}")
    return _ready(test, info)


def _cut_again(
    source: Source, share: float, seed: int, record: str | None, place: object
) -> tuple[Source, Source]:
    if record is None:
        return split_off(source, share, seed)
    rest, aside = find_again(source, record)
    if not aside:
        raise TideError(
            f"{place} has no labelled test split, and none of the images that this run set aside.\n"
            f"Restore them, or name another data.dir; {_WHOLE}"
        )
    return rest, aside


def _ready(source: Source, info: PictureSpec) -> Source:
    return cache_if_small(source.read_as(info.reading), shrunk=bool(info.shrink))
