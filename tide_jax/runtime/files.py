"""Strict JSON, and writes that are whole or absent after a crash."""

import contextlib
import errno
import json
import os
import uuid
from pathlib import Path
from typing import Any


def user_cache() -> Path:
    """Return the folder for what we download, unpack and compile."""
    import platformdirs

    return platformdirs.user_cache_path("tide-jax")


def to_json(document: Any, indent: int | None = None) -> str:
    """Encode arrays as lists, paths as text, and NaN and infinities as null."""
    lenient = json.dumps(document, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))
    return json.dumps(json.loads(lenient, parse_constant=lambda _: None), indent=indent)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace a file in one move, once its new content is on the disk."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        flush_to_disk(draft)
        draft.replace(path)
    except OSError as error:  # The draft's name would mean nothing to the user.
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def is_disk_full(error: Exception) -> bool:
    """Say whether a write failed for want of room. Some libraries give only the system's words."""
    codes = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
    return getattr(error, "errno", None) in codes or any(
        os.strerror(x) in str(error) for x in codes
    )


def flush_to_disk(path: Path) -> None:
    """Wait until a file, or a folder's list of names, would survive a power cut."""
    if not path.is_dir():
        with path.open("r+b") as file:  # Windows flushes only what is open for writing.
            os.fsync(file.fileno())
        return
    with contextlib.suppress(OSError):  # Windows, and some network disks, cannot flush a folder.
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
