"""Download a named set once."""

from pathlib import Path

import filelock

from tide_jax.data.sets.catalogue import NamedSet
from tide_jax.data.storage.cache_folder import cache_folder
from tide_jax.errors import TideError

_RETRIES = 3


def download(named: NamedSet) -> Path:
    """Fetch the files that the cache lacks, and return their folder.

    A file gets its name only once its checksum is right, so one that is there is not checked again.
    """
    folder = cache_folder() / named.tfds_name
    if _missing(named, folder):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with filelock.FileLock(folder / ".lock"):
                _fetch(named, folder)
        except OSError as error:
            raise TideError(
                f"Cannot write to {folder}: {error.strerror}. Set TIDE_DATA_DIR to another folder."
            ) from None
    return folder


def _missing(named: NamedSet, folder: Path) -> list[str]:
    return [name for name in named.checksums if not (folder / name).exists()]


def _fetch(named: NamedSet, folder: Path) -> None:
    import pooch

    for partial in folder.glob("tmp" + "?" * 8):  # What pooch leaves when it is killed.
        partial.unlink()
    files = pooch.create(folder, named.url, registry=named.checksums, retry_if_failed=_RETRIES)
    for name in _missing(named, folder):
        try:
            files.fetch(name, progressbar=True)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise TideError(
                f"Cannot download {named.url}{name} "
                f"({cause if isinstance(error, OSError) else 'wrong checksum'}).\n"
                f"Get {', '.join(_missing(named, folder))} from there and put it in {folder}, "
                "or set data.dir to a copy."
            ) from None
