"""Programs that are kept between commands."""

import jax
import jax.numpy as jnp
import pytest

from tide_jax.config.user_code import import_part
from tide_jax.runtime import launch, programs
from tide_jax.runtime.devices import data_mesh, shard_batch


@pytest.fixture
def scaled(tmp_path, monkeypatch):
    """Return a function that multiplies by a kept program, and the list of factors traced."""
    monkeypatch.setattr(launch, "runs_our_code_alone", True)
    before, traced = jax.config.values["jax_compilation_cache_dir"], []
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))

    def call(factor, size=4):
        def function(x):
            traced.append(factor)
            return jnp.exp(x) * factor

        x = shard_batch(data_mesh(), jnp.zeros(size))
        return programs.compile_kept(jax.jit(function), (x,), data_mesh(), factor)(x).tolist()

    yield call, traced
    jax.config.update("jax_compilation_cache_dir", before)
    programs.compilation_cache.reset_cache()


def test_a_program_is_traced_once_for_a_key_and_a_shape(scaled):
    call, traced = scaled
    assert [call(2), call(3), call(2), call(2, 8)] == [[2] * 4, [3] * 4, [2] * 4, [2] * 8]
    assert traced == [2, 3, 2]


def test_new_source_traces_again_but_compiles_only_a_new_program(scaled, monkeypatch):
    call, traced = scaled
    call(2)
    monkeypatch.setattr(programs, "_source", lambda: "edited")
    monkeypatch.setattr(programs, "_compile_anew", None)
    assert (call(2), traced) == ([2] * 4, [2, 2])


def test_a_damaged_file_is_made_again(scaled, tmp_path):
    call, traced = scaled
    call(2)
    for path in (tmp_path / "programs").iterdir():
        path.write_bytes(path.read_bytes()[:-9] + b"123456789")
    assert (call(2), call(2), traced) == ([2] * 4, [2] * 4, [2, 2])


def test_nothing_is_kept_once_a_users_code_is_imported(scaled, tmp_path):
    call, traced = scaled
    import_part("math:sqrt", "loss.penalties")
    assert (call(2), call(2), traced) == ([2] * 4, [2] * 4, [2, 2])
    assert not (tmp_path / "programs").exists()


def test_a_program_that_calls_a_library_is_never_loaded_unlowered(scaled):
    traced = []

    def largest(x):
        traced.append(x)
        return jnp.linalg.eigvalsh(x)[-1]

    x = jnp.diag(jnp.arange(3.0))
    for _ in range(2):
        assert programs.compile_kept(jax.jit(lambda x: largest(x)), (x,), data_mesh())(x) == 2
    assert len(traced) == 2


def test_a_file_that_others_could_have_written_is_made_again(scaled, tmp_path):
    call, traced = scaled
    call(2)
    for path in (tmp_path / "programs").iterdir():
        path.chmod(0o666)
    assert (call(2), call(2), traced) == ([2] * 4, [2] * 4, [2, 2])
