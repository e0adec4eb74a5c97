"""Prediction's programs, kept between commands so that a second one neither traces nor compiles.

JAX's own cache is keyed by the traced program, and tracing takes most of a short prediction. This
one is keyed by all that decides the program: our source, the libraries, the machine and the
options. Code of a user's own is beyond that key, so only the `tide` command keeps programs, until
it imports any.

A kept program is loaded without being lowered, and jaxlib prepares libraries such as LAPACK while
it lowers. A program that calls one would crash, so only CPU programs with no such call are kept.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import Mesh

from tide_jax.runtime import launch
from tide_jax.runtime.files import write_atomically
from tide_jax.runtime.limits import usable_cores

T = TypeVar("T")

_MOST_KEPT = 200
_LIBRARIES = ("jax", "jaxlib", "flax", "optax", "numpy")


def kept_program(
    lower: Callable[[], jax.stages.Lowered], mesh: Mesh, *key: object
) -> jax.stages.Compiled:
    """Return `lower().compile()`. With the mesh, the key's `repr` must decide the program."""
    if not _folder():
        return lower().compile()
    lowered, devices = functools.cache(lower), list(mesh.devices.flat)

    def identify() -> str:
        return _digest(lowered().as_text(), lowered().in_tree, lowered().out_tree, devices)

    def store(compiled: jax.stages.Compiled) -> Any:
        if 'custom_call_target="' in (compiled.as_text() or ""):
            raise NotImplementedError("The program calls a library.")
        return serialize_executable.serialize(compiled)

    def load(stored: Any) -> jax.stages.Compiled:
        code, given, returned = stored
        return serialize_executable.deserialize_and_load(code, given, returned, None, devices)

    # In two steps, so that a change that leaves the program alone costs no compilation.
    program = kept_value(identify, devices, *key)
    return _kept(lambda: _compile_anew(lowered()), program, store, load)


def compile_kept(
    function: Any, arguments: tuple[Any, ...], mesh: Mesh, *key: object
) -> jax.stages.Compiled:
    """Return a jitted function as compiled for arguments of these types, by `kept_program`."""
    types = jax.tree.map(jax.typeof, arguments) if _folder() else None
    return kept_program(lambda: function.lower(*arguments), mesh, *key, types)


def kept_value(make: Callable[[], T], *key: object) -> T:
    """Return `make()`, or what this version of our source made for the same key."""
    return _kept(make, (_source(), key), lambda x: x, lambda x: x) if _folder() else make()


def _kept(
    make: Callable[[], T], key: object, store: Callable[[T], Any], load: Callable[[Any], T]
) -> T:
    path = Path(str(_folder()), _digest(_machine(), sorted(jax.config.values.items()), key))
    with contextlib.suppress(Exception):  # Whatever is missing or damaged is made again.
        content = path.read_bytes()
        if _is_ours_alone(path) and hashlib.sha256(content[32:]).digest() == content[:32]:
            os.utime(path)
            return load(pickle.loads(content[32:]))
    made = make()
    with contextlib.suppress(OSError, ValueError, NotImplementedError, pickle.PicklingError):
        stored = pickle.dumps(store(made))
        _write(path, hashlib.sha256(stored).digest() + stored)
    return made


def _is_ours_alone(path: Path) -> bool:
    """A kept file is code, so one that another user could have written is made again."""
    status = path.stat()
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o22)


def _compile_anew(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """A CPU program that comes from JAX's cache has no machine code left to store."""
    try:
        jax.config.update("jax_enable_compilation_cache", False)
        compilation_cache.reset_cache()
        return lowered.compile()
    finally:
        jax.config.update("jax_enable_compilation_cache", True)
        compilation_cache.reset_cache()


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _folder() -> Path | None:
    """They lie in JAX's own cache, which is trusted to hold code already."""
    cache = jax.config.values["jax_compilation_cache_dir"]
    wanted = launch.runs_our_code_alone and jax.config.values["jax_enable_compilation_cache"]
    if not wanted or not cache or "://" in cache or jax.process_count() > 1:
        return None
    return Path(cache, "programs") if jax.default_backend() == "cpu" else None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)
    path.chmod(0o600)
    for old in sorted(path.parent.iterdir(), key=lambda x: x.stat().st_mtime)[:-_MOST_KEPT]:
        old.unlink()


@functools.cache
def _source() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@functools.cache
def _machine() -> tuple[object, ...]:
    device = jax.devices()[0]
    return (
        [importlib.metadata.version(name) for name in _LIBRARIES],
        (platform.python_version(), device.client.platform_version, device.device_kind),
        (_processor(), usable_cores(), jax.device_count(), os.environ.get("XLA_FLAGS")),
    )


def _processor() -> str:
    """Hosts that share a home folder may lack each other's instructions."""
    with contextlib.suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()
