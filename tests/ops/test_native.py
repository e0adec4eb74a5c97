"""Building a C++ kernel, keeping it, and doing without."""

import shutil

import platformdirs
import pytest

from tide_jax.ops import native

SOURCE = 'extern "C" int answer() { return ANSWER; }\n'

needs_compiler = pytest.mark.skipif(not shutil.which("c++"), reason="There is no C++ compiler.")


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda _: tmp_path / "cache")
    (tmp_path / "tiny.cc").write_text(SOURCE)
    return tmp_path / "tiny.cc"


@needs_compiler
def test_a_library_is_kept_for_its_flags_and_built_again_if_damaged(source):
    assert native.library(source, "-DANSWER=1").answer() == 1
    (kept,) = source.parent.glob("cache/kernels/*")
    written = kept.stat().st_ino
    native.library(source, "-DANSWER=1")
    assert kept.stat().st_ino == written
    assert native.library(source, "-DANSWER=2").answer() == 2

    whole = kept.read_bytes()
    kept.unlink()  # This process has the file mapped.
    kept.write_bytes(whole[:1000])
    native.library(source, "-DANSWER=1")
    assert kept.stat().st_size == len(whole)


@needs_compiler
def test_a_cache_that_cannot_be_written_is_done_without(source):
    (source.parent / "cache").write_text("a file in the folder's place")
    assert native.library(source, "-DANSWER=3").answer() == 3


@pytest.mark.parametrize("compiler", ["no-such-compiler", "c++"])
def test_a_failed_build_is_a_warning(source, monkeypatch, capsys, compiler):
    monkeypatch.setenv("CXX", compiler)
    assert native.load(source, ("answer",)) is None  # ANSWER is not defined.
    assert "Cannot build tiny.cc" in capsys.readouterr().err
