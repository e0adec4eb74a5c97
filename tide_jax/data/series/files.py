"""Finding the files of a set of series or features, and reading each in its own way."""

from pathlib import Path

import numpy as np

from tide_jax.data.formats import numpy_files
from tide_jax.data.formats.names import TEST_SPLITS, split_named, words
from tide_jax.data.pictures.files import other_files, subfolders
from tide_jax.data.storage.archives import is_archive, unpack
from tide_jax.data.storage.tables import suffix_of
from tide_jax.data.tables.reading import Wanted
from tide_jax.data.tables.stored import Stored, split_of, without_padding
from tide_jax.errors import TideError

SUFFIXES = (".ts", ".npz", ".parquet", ".tsv", ".csv", ".tab", ".data", ".txt")
"""In order of preference, where a folder has one set in several forms."""

_LABEL_WORDS = {"y", "label", "labels", "target", "targets"}
_MOST_CHANNELS = 4


def read_set(path: Path, wanted: Wanted, test_split: str = "") -> dict[str, Stored]:
    """Return "train" and, if there is one, "test". A set with one split has it under "train".

    Args:
        path: A file, a folder or an archive; or the start of the files' names, as in GunPoint.
        wanted: What is known of the columns.
        test_split: The word in the name of the split to score. Empty: test, or else val.
    """
    splits: dict[str, Stored] = {}
    for file in sorted(_files(path), key=lambda x: split_of(x) != "train"):
        for name, stored in read_file(file, wanted).items():
            wanted = wanted._replace(
                reading=stored.reading if wanted.model is None else wanted.reading
            )
            if name in splits:
                raise TideError(f"{path} holds several sets, one in {file.name}. Name one of them.")
            splits[name] = stored
    scored = next((x for x in ((test_split,) if test_split else TEST_SPLITS) if x in splits), "")
    if test_split and not scored:
        raise TideError(f"{path} has no split {test_split!r}, only {', '.join(splits)}.")
    if (first := next(x for x in ("train", "", scored) if x in splits)) == scored and first:
        return {"train": splits[scored]}
    return {"train": splits[first]} | ({"test": splits[scored]} if scored else {})


def read_file(path: Path, wanted: Wanted) -> dict[str, Stored]:
    """Return a file's splits by the word in their names, or by "". Only an .npz has several."""
    if suffix_of(path) == ".npz":
        return _read_npz(path, wanted)
    # These import pandas, which would slow the start of every command.
    from tide_jax.data.series.ts import read_ts
    from tide_jax.data.tables.examples import read_examples

    stored = read_ts(path) if suffix_of(path) == ".ts" else read_examples(path, wanted)
    return {split_of(path): stored}


def _files(path: Path) -> list[Path]:
    if path.is_file() and suffix_of(path) in SUFFIXES:
        return [path]
    if path.is_file() and not is_archive(path):
        raise TideError(f"{path} is none of {', '.join(SUFFIXES)}. Save it as one of those.")
    if path.exists():
        folder = unpack(path) if path.is_file() else path
        while not other_files(folder) and len(inner := subfolders(folder)) == 1:
            folder = inner[0]
        files = other_files(folder)
    else:
        beside = other_files(path.parent) if path.parent.is_dir() else []
        if not (files := [x for x in beside if x.name.startswith(f"{path.name}_")]):
            raise TideError(f"data.dir={path} does not exist. Set it to where the data is.")
    for suffix in SUFFIXES:
        found = [x for x in files if suffix_of(x) == suffix and "readme" not in x.name.lower()]
        if found:
            return [x for x in found if split_of(x)] or found
    raise TideError(f"Found none of {', '.join(SUFFIXES)} in {path}.")


def _read_npz(path: Path, wanted: Wanted) -> dict[str, Stored]:
    keys: dict[str, dict[bool, list[str]]] = {}
    for key in numpy_files.list_keys(path):
        split = split_named(key) or split_of(path)
        is_labels = bool(_LABEL_WORDS.intersection(words(key))) or key == "arr_1"
        keys.setdefault(split, {True: [], False: []})[is_labels].append(key)
    splits = {}
    for split, found in keys.items():
        usual = [x for x in found[False] if {"x", "data", "inputs"}.intersection(words(x))]
        if len(inputs := usual or found[False]) == 1 and (found[True] or not wanted.needs_labels):
            labels = numpy_files.load((path, found[True][0])) if found[True] else None
            splits[split] = _of_arrays(numpy_files.load((path, inputs[0])), labels, path, wanted)
    if not splits:
        raise TideError(
            f"Call the arrays of {path} x and y, or x_train, y_train, x_test and y_test."
        )
    return splits


def _of_arrays(x: np.ndarray, y: np.ndarray | None, path: Path, wanted: Wanted) -> Stored:
    if x.ndim not in (2, 3) or x.dtype.kind not in "biuf" or not x.size:
        raise TideError(
            f"The inputs of {path} must be numbers, as (example, feature) or (example, step, "
            f"feature), and not {x.dtype} of the shape {x.shape}."
        )
    if y is not None and y.shape[:1] != x.shape[:1]:
        raise TideError(f"{path} has inputs of the shape {x.shape}, and labels of {y.shape}.")
    labels = None if y is None else list(y)
    if x.ndim == 2 and wanted.kind != "series":
        return Stored(x, labels, "arrays of features")
    if x.ndim == 3 and not wanted.kind and x.shape[2] > _MOST_CHANNELS * x.shape[1]:
        raise TideError(
            f"{path} may hold {x.shape[1]} steps of {x.shape[2]} features, or the reverse. If the "
            "first, set data.kind=series. If the steps are the last axis, save x.swapaxes(1, 2)."
        )
    steps = x.reshape(*x.shape[:2], -1)
    if y is not None and y.ndim > 1 and y.shape[1] == x.shape[1] >= 2 * _MOST_CHANNELS:
        return Stored(steps, labels, "arrays of series, with a label at each step", per_step=True)
    return Stored(list(map(without_padding, steps)), labels, "arrays of series")
