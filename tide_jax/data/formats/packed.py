"""Sets that are packed into a few files: arrays, tables of pixels, Parquet and IDX."""

from collections.abc import Callable, Iterator
from pathlib import Path

from tide_jax.data.formats import arrays, idx, parquet, pixel_tables
from tide_jax.data.formats.names import split_named
from tide_jax.data.formats.stored import Hints, StoredSet, from_splits
from tide_jax.data.pictures.files import other_files, subfolders
from tide_jax.data.storage.archives import is_archive, unpack
from tide_jax.errors import TideError

_FORMS = {
    "IDX files": idx,
    "Parquet files": parquet,
    "arrays": arrays,
    "tables of pixels": pixel_tables,
}
"""Each module has `recognises(path)` and `find_splits(files, hints)`. Files come with names."""
_DEEPEST = 3


def find(
    path: Path, test_split: str, hints: Hints, skip: Callable[[Path], bool] = lambda _: False
) -> StoredSet | None:
    """Recognise one such file, or a folder with some, a few levels down at most."""
    groups = {path: {path: path.name}} if path.is_file() else dict(_groups(path, skip, _DEEPEST))
    found = [
        (place, form, splits)
        for place, files in groups.items()
        for form, module in _FORMS.items()
        if (own := {x: name for x, name in files.items() if module.recognises(x)})
        and (splits := module.find_splits(own, hints))
    ]
    places = list(dict.fromkeys(place for place, *_ in found))
    if len(places) > 1 and places[0] != path:
        raise TideError(
            f"{path} holds several sets: {', '.join(map(str, places[:5]))}. Set data.dir to one."
        )
    return from_splits(*found[0], test_split) if found else None


def _groups(
    folder: Path, skip: Callable[[Path], bool], depth: int
) -> Iterator[tuple[Path, dict[Path, str]]]:
    """Yield each folder's files by name, with those of its folders for splits, as train/NAME."""
    files = {path: path.name for path in other_files(folder)}
    below = [child for child in subfolders(folder) if not skip(child)]
    if not any(module.recognises(path) for path in files for module in _FORMS.values()):
        below += [unpack(path) for path in files if is_archive(path)]
    splits = [x for x in below if split_named(x.name)]
    files |= {path: f"{x.name}/{path.name}" for x in splits for path in other_files(x)}
    yield folder, files
    for child in below if depth else ():
        if child not in splits:
            yield from _groups(child, skip, depth - 1)
