"""Find the data that the options name, in whichever form it is stored."""

from collections.abc import Callable, Iterator
from pathlib import Path

from tide_jax.config.data import DataConfig
from tide_jax.data.formats import (
    cifar,
    idx,
    layout,
    not_pictures,
    packed,
    pictures,
    tfds,
    tfds_preparation,
)
from tide_jax.data.formats.columns import NoLabels
from tide_jax.data.formats.stored import Hints, StoredSet, no_such_split
from tide_jax.data.labels.matching import simplify
from tide_jax.data.pictures.files import has_images, subfolders
from tide_jax.data.pictures.spec import PictureSpec
from tide_jax.data.sets.catalogue import (
    CIFAR10,
    CIFAR100,
    FASHION_MNIST,
    MNIST,
    NAMED_SETS,
    NamedSet,
)
from tide_jax.data.sets.download import download
from tide_jax.data.sets.masks import AS_MASKS, find_pairs
from tide_jax.data.storage.archives import is_archive, unpack
from tide_jax.errors import TideError

DEMO_FOLDER = Path(__file__).parents[1] / "demo"

# How the archives and torchvision end the name of a set's folder.
_FOLDER_ENDINGS = ("", "batchespy", "batchesbin", "python", "binary")


def locate(config: DataConfig, info: PictureSpec | None = None) -> StoredSet:
    """Find a data set. One that can be downloaded or prepared is, if need be.

    The classes of a model's `info` settle which folders are classes.
    """
    config.validate()
    given = Path(config.dir).expanduser().absolute() if config.dir else None
    named = NAMED_SETS.get(config.name)
    options = (config.labels, config.id_column, config.label_column, config.label_pattern)
    hints = Hints(
        *options,
        info.class_names if info else (),
        info is not None and info.every_picture,
        config.keep_labels,
        config.kind,
        config.missing,
    )
    if config.tfds_name:
        path = given or tfds.default_folder()
        stored = tfds.find(path, config.tfds_name, config.test_split) or tfds.find(
            tfds_preparation.prepare(path, config.tfds_name), config.tfds_name, config.test_split
        )
    elif given and not given.exists():
        raise TideError(f"data.dir={config.dir} does not exist. Set it to where the data is.")
    elif named:
        path = given or _default_folder(config.name, named)
        stored = _find_named(path, named, config.test_split, hints)
        if not stored and not given:
            raise TideError(f"{config.name} cannot be downloaded. Set data.dir to your copy.")
    elif given:
        path = given
        stored = _find_any(path, config.test_split, hints)
    else:
        raise TideError("data.name=folder needs data.dir: the folder or the file of your set.")
    if stored:
        return stored
    published = f"{config.name} as it is published, " if named else ""
    advice = pictures.explain_unlabelled(_as_folder(path)) or (
        f"Set data.dir to a folder that holds {published}CLASS/picture, pictures with a table of "
        "labels, or arrays."
    )
    if other := not_pictures.explain(path if path.is_file() else _as_folder(path)):
        advice = f"{other}\n{advice}"
    raise TideError(f"Found no data set in {path}.\n{advice}")


def _as_folder(path: Path) -> Path:
    if path.is_dir():
        return path
    return unpack(path) if is_archive(path) else path.parent


def _find_any(
    path: Path, test_split: str, hints: Hints, skip: Callable[[Path], bool] = lambda _: False
) -> StoredSet | None:
    """Pictures come first, but no archive is unpacked in search of them beside a packed set."""
    if path.is_file() and not is_archive(path):
        return packed.find(path, test_split, hints) or _labelled_by(path, test_split, hints)
    folder = _as_folder(path)
    if not (hints.labels or hints.known) and find_pairs(folder):
        raise TideError(
            f"{folder} holds pictures and their masks, and no classes. {AS_MASKS} "
            "If the folders are classes, set data.labels=folders."
        )
    if has_images(folder):
        return pictures.find(folder, test_split, hints) or packed.find(
            folder, test_split, hints, skip
        )
    if stored := packed.find(folder, test_split, hints, skip):
        return stored
    if not layout.holds_pictures(folder) and (other := not_pictures.explain(folder)):
        raise TideError(other)
    return pictures.find(folder, test_split, hints)


def _labelled_by(table: Path, test_split: str, hints: Hints) -> StoredSet | None:
    """Take a file for the labels of the pictures beside it, or else say what it seems to be."""
    if not_pictures.is_named_as_series(table):
        raise TideError(not_pictures.explain(table))
    try:
        return pictures.find(table.parent, test_split, hints._replace(labels=table.name))
    except NoLabels as refusal:
        if other := not_pictures.explain(table):
            raise TideError(f"{other}\nNor does it label pictures: {refusal}") from None
        raise


def _default_folder(name: str, named: NamedSet) -> Path:
    if name == "demo":
        return DEMO_FOLDER
    return download(named) if named.url else tfds.default_folder()


def _find_named(path: Path, named: NamedSet, test_split: str, hints: Hints) -> StoredSet | None:
    places = list(_places(path, named))
    for place in places:
        if stored := _find_published(place, named):
            if test_split not in ("", "test"):
                raise no_such_split(test_split, ["train", "test"], place)
            return stored
        if stored := tfds.find(place, named.tfds_name, test_split):
            return stored
    own = [place for place in places if _is_called(place, named)]
    folder = own[-1] if own else path
    if not folder.exists() or folder == tfds.default_folder():
        return None
    others = [other for other in NAMED_SETS.values() if other.tfds_name != named.tfds_name]
    return _find_any(folder, test_split, hints, lambda x: any(_is_called(x, y) for y in others))


def _find_published(place: Path, named: NamedSet) -> StoredSet | None:
    if named.tfds_name in (MNIST.tfds_name, FASHION_MNIST.tfds_name):
        return idx.find(place, named.info.class_names)
    if named.tfds_name in (CIFAR10.tfds_name, CIFAR100.tfds_name):
        return cifar.find(place, named.info.class_names)
    return None


def _places(path: Path, named: NamedSet) -> Iterator[Path]:
    """Yield a path and the folders below it that may be the set's, but never another set's."""
    yield path
    children = subfolders(path) if path.is_dir() else []
    for child in children:
        is_a_set = any(_is_called(child, other) for other in NAMED_SETS.values())
        is_wrapper = not is_a_set and (len(children) == 1 or child.name == "raw")
        if _is_called(child, named) or is_wrapper:
            yield from _places(child, named)


def _is_called(folder: Path, named: NamedSet) -> bool:
    name = simplify(named.tfds_name).removesuffix("2012")
    return simplify(folder.name) in [name + ending for ending in _FOLDER_ENDINGS]
