"""Orbax in a folder of any name.

It takes a folder's path for a glob pattern when it joins the processes' parts of a checkpoint,
and if that finds none it writes a checkpoint that nothing can open. TensorStore refuses some
characters outright.
"""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import tensorstore

_MANIFEST = "manifest.ocdbt"
_AWKWARD = re.compile(r"[^\w ./:~+=,@()-]")


@contextlib.contextmanager
def plainly_named(folder: Path) -> Iterator[Path]:
    """Yield a path to a folder that is no pattern, if the system has links."""
    if not _AWKWARD.search(folder.as_posix()):
        yield folder
        return
    with tempfile.TemporaryDirectory() as scratch:
        link = Path(scratch, folder.name)
        try:
            link.symlink_to(folder, target_is_directory=True)
        except OSError:
            link = folder
        yield link


def join_parts(checkpoint: Path) -> None:
    """Join the processes' parts of a checkpoint, if Orbax has not. Nothing in it is changed."""
    parts = sorted(checkpoint.glob("ocdbt.process_*"))
    if not parts or (checkpoint / _MANIFEST).exists():
        return

    def store(folder: Path) -> tensorstore.KvStore:
        base = {"driver": "file", "path": f"{folder}/"}
        return tensorstore.KvStore.open({"driver": "ocdbt", "base": base}).result()

    with tensorstore.Transaction(atomic=True) as transaction:
        whole = store(checkpoint).with_transaction(transaction)
        for part in map(store, parts):
            for key in part.list().result():
                whole[key] = part[key]
