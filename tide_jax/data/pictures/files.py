"""Find pictures and folders among the litter that tools and operating systems leave."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from tide_jax.data.pictures.decoding import IMAGE_SUFFIXES, StrPath, has_image_header
from tide_jax.errors import TideError

_LITTER = frozenset(
    {"__MACOSX", "__pycache__", "@eaDir", "$RECYCLE.BIN", "System Volume Information", "lost+found"}
    | {"Thumbs.db", "desktop.ini"}
)
# Annotations may lie beside every picture, and opening each would slow the search.
_ANNOTATION_SUFFIXES = frozenset({".txt", ".xml", ".json", ".csv"})


def find_images(paths: Iterable[StrPath]) -> list[Path]:
    """List the pictures in some files and folders.

    Args:
        paths: Files, which stay as given, and folders, which are searched at any depth.

    Returns:
        The paths. Those of a folder are in order of name.
    """
    found = []
    for path in (Path(path).expanduser() for path in paths):
        if not path.exists():
            raise TideError(f"{path} does not exist. Give picture files, or folders of them.")
        images = list(map(Path, walk_images(path))) if path.is_dir() else [path]
        if not images:
            raise TideError(f"{path} holds no pictures. Give picture files, or folders of them.")
        found += images
    return found


def walk_images(
    folder: Path, ancestors: tuple[Path, ...] = (), skip: Callable[[Path], bool] | None = None
) -> Iterator[str]:
    """Yield the pictures at any depth, but for those in the folders to `skip`.

    Links are followed, except back to an ancestor.
    """
    if (real := folder.resolve()) in ancestors:
        return
    for entry in _visible_entries(folder):
        if entry.is_dir():
            if not (skip and skip(Path(entry))):
                yield from walk_images(Path(entry), (*ancestors, real), skip)
        elif _is_image(entry):
            yield entry.path


def images_in(folder: Path) -> Iterator[Path]:
    """Yield the pictures that lie directly in a folder."""
    return (Path(entry) for entry in _visible_entries(folder) if _is_image(entry))


def subfolders(folder: Path) -> list[Path]:
    """List the folders that lie directly in a folder."""
    return [Path(entry) for entry in _visible_entries(folder) if entry.is_dir()]


def other_files(folder: Path) -> list[Path]:
    """List the files directly in a folder that are not named as pictures."""
    entries = (e for e in _visible_entries(folder) if _suffix(e) not in IMAGE_SUFFIXES)
    return [Path(entry) for entry in entries if entry.is_file()]


def has_images(folder: Path) -> bool:
    """Say whether there is a picture at any depth."""
    return any(walk_images(folder))


def _suffix(entry: os.DirEntry[str]) -> str:
    return entry.name[entry.name.rfind(".") :].lower()


def _visible_entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            visible = [e for e in entries if not e.name.startswith(".") and e.name not in _LITTER]
    except OSError as error:
        raise TideError(f"Cannot list {folder}: {error.strerror}.") from None
    return sorted(visible, key=lambda entry: entry.name)


def _is_image(entry: os.DirEntry[str]) -> bool:
    suffix = _suffix(entry)
    if suffix in IMAGE_SUFFIXES:  # Even a dangling link, so that it is reported and not missed.
        return entry.is_file() or (entry.is_symlink() and not entry.is_dir())
    return suffix not in _ANNOTATION_SUFFIXES and entry.is_file() and has_image_header(entry.path)
