"""Zip and tar archives, unpacked once into the cache."""

import functools
import lzma
import re
import shutil
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from tide_jax.data.storage.cache_folder import cache_folder, unpacked
from tide_jax.data.storage.compressed import open_tar
from tide_jax.errors import TideError
from tide_jax.runtime.console import note, warn

MOST_FILES = 5_000_000
MOST_GROWTH = 200
"""An archive may unpack to so many times its size, or to `ALWAYS_ALLOWED` bytes."""
ALWAYS_ALLOWED = 2**30
MOST_NESTING = 3

_SUFFIX = re.compile(r"\.(zip|tar|tgz|tbz2|txz|tar\.(gz|bz2|xz))$", re.IGNORECASE)
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, OSError, EOFError, zlib.error, lzma.LZMAError)
_NESTING_FILE = ".nesting"

_Member = tuple[str, int, Callable[[], IO[bytes] | None] | None]
"""A name, its size, and the way to open it. A link or a device has none."""


def is_archive(path: Path) -> bool:
    """Say whether a file is named as a zip or tar archive."""
    return bool(_SUFFIX.search(path.name))


def unpack(archive: Path) -> Path:
    """Return a folder that is named as the archive, and holds its files."""
    name = _SUFFIX.sub("", archive.name).lstrip(".") or "archive"
    return unpacked([archive], functools.partial(_extract, archive, name)) / name


def check_growth(packed: Path, size: int) -> None:
    """Refuse a compressed file that would unpack to `size` bytes, if that is past the limit."""
    own = packed.stat().st_size
    if size > max(MOST_GROWTH * own, ALWAYS_ALLOWED):
        raise TideError(
            f"{packed} would grow from {own:,} bytes to {size:,} or more, and the limit is "
            f"{MOST_GROWTH} times its size or {ALWAYS_ALLOWED:,} bytes. "
            "If you trust it, unpack it yourself."
        )


def _extract(archive: Path, name: str, draft: Path) -> None:
    nesting = 1 + _nesting(archive)
    if nesting > MOST_NESTING:
        raise TideError(
            f"{archive.name} lies in {MOST_NESTING} other archives. Unpack it yourself."
        )
    (draft / _NESTING_FILE).write_text(str(nesting))
    (draft / name).mkdir()
    if nesting == 1:
        note(f"Unpacking {archive} into {draft.parent}...")
    total, links = 0, 0
    try:
        for count, (member, size, opener) in enumerate(_members(archive), 1):
            total += size
            check_growth(archive, total)
            if count > MOST_FILES:
                raise TideError(
                    f"{archive} has over {MOST_FILES:,} files, which is the limit. "
                    "If you trust it, unpack it yourself."
                )
            target = _target(draft / name, member, archive)
            if not (content := opener and opener()):
                links += 1
                continue
            target.parent.mkdir(parents=True, exist_ok=True)
            with content, target.open("wb") as file:
                shutil.copyfileobj(content, file)
    except _DAMAGE as error:
        if getattr(error, "errno", None):  # The disk's own errors have a number.
            raise
        raise TideError(f"{archive} is cut short or damaged ({error}). Get a fresh copy.") from None
    except RuntimeError as error:  # A password, or a compression that Python lacks.
        raise TideError(f"Cannot unpack {archive}: {error}. Unpack it yourself.") from None
    if links:
        warn(f"{archive} has {links} links or special files, which are left out.")


def _members(archive: Path) -> Iterator[_Member]:
    if archive.suffix.lower() == ".zip":
        with zipfile.ZipFile(archive) as packed:
            for entry in packed.infolist():
                if not entry.filename.endswith(("/", "\\")):
                    is_link = stat.S_ISLNK(entry.external_attr >> 16)
                    opener = None if is_link else functools.partial(packed.open, entry)
                    yield _zip_name(entry), entry.file_size, opener
        return
    with open_tar(archive) as tar:
        for member in tar:
            if not member.isdir():
                extract = functools.partial(tar.extractfile, member)
                yield member.name, member.size, extract if member.isfile() else None
        # Cut between two files, an archive just ends. And only the stream's end has its checksum.
        tar.fileobj.seek(tar.offset)
        if tar.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("it has no end mark")
        while tar.fileobj.read(2**20):
            pass


def _zip_name(entry: zipfile.ZipInfo) -> str:
    """macOS writes UTF-8 names without saying so."""
    try:
        return entry.filename.encode("cp437").decode()
    except UnicodeError:
        return entry.filename


def _target(folder: Path, member: str, archive: Path) -> Path:
    parts = [part for part in re.split(r"[/\\]", member) if part not in ("", ".")]
    target = folder.joinpath(*parts)
    escapes = ".." in parts or member.startswith(("/", "\\")) or re.match("[A-Za-z]:", member)
    if escapes or not parts or not target.is_relative_to(folder):
        raise TideError(f"{archive} has {member!r}, which would lie outside its folder.")
    return target


def _nesting(archive: Path) -> int:
    """Count the archives that this one came out of."""
    root = cache_folder() / "unpacked"
    if not archive.is_relative_to(root):
        return 0
    return int((root / archive.relative_to(root).parts[0] / _NESTING_FILE).read_text())
