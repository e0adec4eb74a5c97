"""What is written is whole and inert, and a failure to write names its real cause."""

import errno
import os
from pathlib import Path

import pytest

from tide_jax.ops import native
from tide_jax.report.sweep.tables import to_csv
from tide_jax.runtime.files import is_disk_full, write_atomically


def test_a_full_disk_names_the_file_and_leaves_none(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"a\.png") as caught:
        write_atomically(tmp_path / "a.png", b"picture")
    assert is_disk_full(caught.value) and not list(tmp_path.iterdir())
    assert not is_disk_full(ConnectionResetError(errno.ECONNRESET, "Connection reset by peer"))


def test_a_cache_that_runs_no_code_is_not_blamed_on_the_compiler(monkeypatch, capsys):
    def fail(*_):
        raise OSError("cache/a.so: failed to map segment from shared object")

    monkeypatch.setattr(native, "library", fail)
    assert native.load(Path("a.cc"), ("call",)) is None
    said = capsys.readouterr().err
    assert "XDG_CACHE_HOME" in said and "C++17" not in said


def test_a_header_stays_text_in_a_spreadsheet():
    assert to_csv([{"=2+2": 1}]) == "'=2+2\n1\n"
