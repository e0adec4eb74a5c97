"""The folder for what is downloaded or unpacked."""

import hashlib
import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

import filelock

from tide_jax.errors import TideError
from tide_jax.runtime.files import user_cache


def cache_folder() -> Path:
    """Return $TIDE_DATA_DIR, or else the user's cache."""
    given = os.environ.get("TIDE_DATA_DIR")
    return Path(given).expanduser() if given else user_cache()


def unpacked(files: Sequence[Path], write: Callable[[Path], None], variant: str = "") -> Path:
    """Return the folder that `write` fills from these files, calling it only if they are new."""
    states = [(str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in files]
    digest = hashlib.sha256(ascii((states, variant)).encode()).hexdigest()[:16]
    folder = cache_folder() / "unpacked" / digest
    if folder.is_dir():
        return folder
    draft = folder.with_suffix(".unfinished")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(folder.with_suffix(".lock")):
            if not folder.is_dir():
                shutil.rmtree(draft, ignore_errors=True)
                draft.mkdir()
                try:
                    write(draft)
                    draft.rename(folder)
                finally:
                    shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise TideError(
            f"Cannot unpack {files[0]} into {folder.parent}: {error.strerror}. "
            "Set TIDE_DATA_DIR to another folder."
        ) from None
    return folder
