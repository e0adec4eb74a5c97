"""Telling series and tables of features from pictures, so that neither is silently read as one."""

import itertools
import math
from pathlib import Path

import numpy as np

from tide_jax.data.formats.columns import ID_NAMES, LABEL_NAMES
from tide_jax.data.formats.picture_index import has_extension
from tide_jax.data.formats.stored import Hints
from tide_jax.data.labels.matching import simplify
from tide_jax.data.pictures.files import other_files, subfolders
from tide_jax.data.storage.tables import NUMBER, clean, first_rows, suffix_of
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

AS_SERIES = (
    "For series or a table of features, use --config=series, and for NWB --config=spikes; or load "
    "them in Python, and give the arrays to tide_jax.tasks.from_arrays."
)

_BY_SUFFIX = {
    **dict.fromkeys((".ts", ".tsf"), "series"),
    **dict.fromkeys((".edf", ".bdf", ".gdf", ".fif", ".nwb", ".wav", ".flac"), "recorded series"),
    ".arff": "series or a table of features",
}
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".data", ".jsonl", ".ndjson")
_NO_FEATURES = {*ID_NAMES, *LABEL_NAMES, "", "index", "split"}
_SAMPLED, _FILES_TRIED = 256, 20
_LONG = 2.5
_FEW_CHANNELS = 16
_SMALLEST_SIDE, _FEWEST_JUDGED = 8, 5


def check_pictures(
    pictures: np.ndarray, shape: tuple[int, ...], place: object, hints: Hints
) -> None:
    """Refuse an array that may hold series or features.

    Args:
        pictures: The array as it would be read, (count, height, width, channels).
        shape: Its shape in the file.
        place: The file.
        hints: `kind` settles the question. A model that is already of pictures is only warned.
    """
    if hints.kind == "pictures":
        return
    height, width, channels = pictures.shape[1:]
    step = max(len(pictures) // min(_SAMPLED, 1 + 2**22 // pictures[0].size), 1)
    sample = np.nan_to_num(pictures[::step].astype(np.float32), posinf=0, neginf=0).astype(float)
    are_pixels = _are_pixel_values(sample)
    short, long = sorted((height, width))
    if len(shape) == 2:
        seems = f"series or features, a row of {shape[1]} numbers for each example"
        has_rows = _has_rows(sample)
        may_be_pixels = sample.min() >= 0 and (sample.max() <= 1 or not (sample % 1).any())
        is_sure = may_be_pixels and (has_rows or len(sample) < _FEWEST_JUDGED)
        is_not = not (has_rows or may_be_pixels)
    else:
        seems = f"series of {long} steps and {short} channels"
        is_smooth = _is_smooth(sample, 1) and _is_smooth(sample, 2)
        is_long = long >= _LONG * short
        is_sure = (
            (channels > 1 and short > 1)
            or (are_pixels and (not is_long or (is_smooth and short > _FEW_CHANNELS)))
            or (not is_long and is_smooth)
            or (len(shape) == 4 and short == long)
        )
        is_not = is_long and short <= _FEW_CHANNELS and not (are_pixels or is_smooth)
    if is_sure:
        return
    if not hints.known:
        raise TideError(
            f"{place} {'seems to' if is_not else 'may'} hold {seems}, and no pictures: "
            f"its shape is {shape}.\n{AS_SERIES} "
            f"If they are pictures of {width}×{height}, set data.kind=pictures."
        )
    warn(
        f"{place} is read as pictures of {width}×{height}, but may hold {seems}. If they are "
        f"pictures, data.kind=pictures says so. If not: {AS_SERIES}"
    )


def is_named_as_series(path: Path) -> bool:
    """Say whether a file's suffix is that of a format for series."""
    return suffix_of(path) in _BY_SUFFIX


def explain(path: Path) -> str:
    """Say what a file, or one in a folder, seems to hold instead of pictures; or nothing."""
    folders = [] if path.is_file() else [path, *subfolders(path)[:_FILES_TRIED]]
    files = (x for folder in folders for x in other_files(folder)) if folders else [path]
    candidates = (x for x in files if suffix_of(x) in (*_BY_SUFFIX, *_TABLES))
    for file in itertools.islice(candidates, _FILES_TRIED):
        if seems := _BY_SUFFIX.get(suffix_of(file)) or _table_seems(file):
            return f"{file} seems to hold {seems}, and no pictures.\n{AS_SERIES}"
    return ""


def _table_seems(path: Path) -> str:
    rows = [list(map(clean, row)) for _, row in first_rows(path)]
    rows = [row for row in rows if len(row) == len(rows[-1])]
    if len(rows) < 2 or any(has_extension(cell) for row in rows for cell in row):
        return ""
    header, *body = rows
    if sum(name.lower().startswith(("pix", "px")) for name in header) > len(header) / 2:
        return ""
    numeric = [
        simplify(name)
        for name, *cells in zip(header, *body, strict=True)
        if 2 * sum(bool(NUMBER.fullmatch(x)) for x in cells) > len(cells)
    ]
    if 2 * sum(bool(NUMBER.fullmatch(x)) for x in header) > len(header) > 2:
        return f"series or a table of features, with {len(numeric)} numbers in a row"
    features = [name for name in header if simplify(name) not in _NO_FEATURES]
    is_table = suffix_of(path) != ".txt" and len(features) > 2
    if is_table or set(numeric) - _NO_FEATURES:
        return f"a table of features or of series, with columns such as {', '.join(features[:3])}"
    return ""


def _are_pixel_values(sample: np.ndarray) -> bool:
    """Pixels are 0 to 255, or those over 255. Counts of spikes are whole too, but stay small."""
    levels = sample * 255 if sample.max() <= 1 else sample
    is_whole = np.allclose(levels, levels.round(), rtol=0, atol=1e-3)
    is_binary = np.isin(sample, (0, 1)).all()
    return bool(is_whole and levels.min() >= 0 and 31 < levels.max() <= 255 and not is_binary)


def _is_smooth(sample: np.ndarray, axis: int) -> bool:
    """Say whether neighbours along an axis are more alike than those that are far apart."""
    lines = np.moveaxis(sample - sample.mean(0), axis, -1)
    return _distance(lines, 1) < 0.8 * _distance(lines, lines.shape[-1] // 2)


def _has_rows(sample: np.ndarray) -> bool:
    """In a flattened picture, the pixel below is more alike than one half a row further on."""
    side, channels = sample.shape[2:]
    rows = (sample - sample.mean(0)).reshape(len(sample), -1)
    below, aside = (_distance(rows, lag * channels) for lag in (side, side // 2))
    return side >= _SMALLEST_SIDE and below < 0.9 * aside


def _distance(lines: np.ndarray, lag: int) -> float:
    if not 0 < lag < lines.shape[-1]:
        return math.nan
    return float(np.abs(lines[..., lag:] - lines[..., :-lag]).mean())
