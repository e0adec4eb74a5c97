"""Sets prepared by tensorflow-datasets. TFDS is slow to import, so only they import it."""

import functools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tide_jax.data.formats.names import TEST_SPLITS, TRAIN_SPLITS
from tide_jax.data.formats.records import Records, RecordSource, TFRecords, read_record
from tide_jax.data.formats.stored import StoredSet, no_such_split
from tide_jax.data.labels.matching import match_classes
from tide_jax.data.sources import Source
from tide_jax.errors import TideError


def default_folder() -> Path:
    """Return where TFDS keeps its sets."""
    return Path(os.environ.get("TFDS_DATA_DIR") or "~/tensorflow_datasets").expanduser()


def find(folder: Path, name: str, test_split: str) -> StoredSet | None:
    """Recognise NAME[/CONFIG][:VERSION] in a TFDS directory, or given by its own folder."""
    prepared = find_version(folder, name)
    if not prepared:
        return None
    import tensorflow_datasets as tfds

    try:
        info = tfds.builder_from_directory(prepared).info
    except Exception as error:
        raise TideError(
            f"TFDS cannot open {prepared} ({first_line(error)}). Prepare the set again."
        ) from None
    if info.name != base_name(name):
        raise TideError(f"{prepared} holds {info.name}, not {name}. Change data.name or data.dir.")
    keys = image_and_label_keys(info)
    stored_names = tuple(info.features[keys[1]].names)
    records = functools.cache(functools.partial(_open_records, info))

    def read(split: str, class_names: Sequence[str]) -> Source:
        new_labels = match_classes(stored_names, class_names, prepared)
        return RecordSource(records(split), keys, new_labels, f"{prepared} ({split})")

    def first_labelled(splits: Sequence[str]) -> str | None:
        present = (split for split in splits if split in info.splits)
        labels = ((s, read_record(records(s), 0, keys, f"{prepared} ({s})")[1]) for s in present)
        return next((split for split, label in labels if label >= 0), None)

    train = next((split for split in TRAIN_SPLITS if split in info.splits), None)
    test = first_labelled([test_split] if test_split else TEST_SPLITS)
    if test_split and not test:
        raise no_such_split(test_split, list(info.splits), prepared)
    read_train, read_test = (functools.partial(read, x) if x else None for x in (train, test))
    return StoredSet(prepared, stored_names, read_train, read_test, "TFDS records", test or "")


def base_name(name: str) -> str:
    """Return the NAME of NAME[/CONFIG][:VERSION]."""
    return re.split("[/:]", name)[0]


def find_version(folder: Path, name: str) -> Path | None:
    """Return the folder of the newest prepared version that fits."""
    if (folder / "dataset_info.json").is_file():
        return folder
    path, _, version = name.partition(":")
    base, _, config = path.partition("/")
    root = (
        folder.parent if folder.name == base and not (folder / base).exists() else folder
    ) / base
    files = [
        file
        for pattern in ([config] if config else [".", "*"])
        for file in root.glob(f"{pattern}/{version or '*'}/dataset_info.json")
        if re.fullmatch(r"\d+\.\d+\.\d+", file.parent.name)
    ]
    configs = sorted({file.parent.parent.name for file in files})
    if len(configs) > 1:
        raise TideError(
            f"{root} holds several configs: {', '.join(configs)}. "
            f"Choose one, as in data.name=tfds:{base}/{configs[0]}."
        )
    versions = (file.parent for file in files)
    return max(versions, key=lambda v: [int(part) for part in v.name.split(".")], default=None)


def image_and_label_keys(info: Any) -> tuple[str, str]:
    """Take the supervised keys, else the usual names, else the only feature of each kind."""
    from tensorflow_datasets import features as kinds

    features = dict(info.features) if isinstance(info.features, kinds.FeaturesDict) else {}

    def key_of(kind: type) -> str:
        keys = [key for key, feature in features.items() if isinstance(feature, kind)]
        preferred = [k for k in (*(info.supervised_keys or ()), "image", "label") if k in keys]
        if not preferred and len(keys) != 1:
            raise TideError(
                f"{info.name} has no single {kind.__name__} among its features "
                f"({', '.join(features)}). Choose an image classification set."
            )
        return (preferred or keys)[0]

    return key_of(kinds.Image), key_of(kinds.ClassLabel)


def _open_records(info: Any, split: str) -> Records:
    import grain

    paths = [Path(path) for path in info.splits[split].filepaths]
    form = info.file_format.value if info.file_format else "tfrecord"
    if form not in ("tfrecord", "array_record"):
        raise TideError(f"{info.data_dir} is stored as {form}. Prepare it as array_record.")
    try:
        records: Records = (
            TFRecords(paths) if form == "tfrecord" else grain.sources.ArrayRecordDataSource(paths)
        )
        if len(records) != info.splits[split].num_examples or not len(records):
            raise ValueError(f"it has {len(records)} of {info.splits[split].num_examples} records")
    except TideError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise TideError(
            f"The split {split} of {info.data_dir} is cut short or damaged "
            f"({first_line(error)}). Prepare the set again."
        ) from None
    return records


def first_line(error: Exception) -> str:
    """Return the gist of one of TFDS's errors."""
    return str(error).strip().partition("\n")[0]
