"""Opening compressed files and tar archives, so that no header can ask for gigabytes of memory."""

import bz2
import contextlib
import gzip
import io
import lzma
import tarfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_XZ_MEMORY = 2**27
"""Twice what `xz -9` needs to unpack."""
_LONGEST_HEADER = 2**20
_HEADER_TYPES = (b"L", b"K", b"x", b"X", b"g")
"""The members that hold a long name, or other attributes, of the next member."""


def open_compressed(path: Path) -> io.BufferedIOBase:
    """Open a file that may be in gzip, bzip2 or xz. Content decides, as browsers keep the name."""
    with path.open("rb") as file:
        start = file.read(2**12)
    if start.startswith(b"\xfd7zXZ"):
        lzma.LZMADecompressor(memlimit=_XZ_MEMORY).decompress(start, 1)  # lzma.open has no limit.
        return lzma.open(path)
    if start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
        return bz2.open(path)
    return gzip.open(path) if start.startswith(b"\x1f\x8b") else path.open("rb")


@contextlib.contextmanager
def open_tar(path: Path) -> Iterator[tarfile.TarFile]:
    """Open a tar archive, compressed or not."""
    with open_compressed(path) as file, tarfile.open(None, "r:", file, tarinfo=_Member) as tar:
        yield tar


class _Member(tarfile.TarInfo):
    def _proc_member(self, archive: tarfile.TarFile) -> Any:  # tarfile's hook for subclasses.
        if self.size < 0 or (self.type in _HEADER_TYPES and self.size > _LONGEST_HEADER):
            raise tarfile.ReadError(f"a header has the size {self.size:,}")
        return super()._proc_member(archive)  # type: ignore[misc]
