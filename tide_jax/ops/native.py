"""Kernels in C++, which are compiled for this processor when first needed, and then cached."""

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jaxlib

from tide_jax.runtime.console import warn
from tide_jax.runtime.files import user_cache

_FLAGS = ("-std=c++17", "-O2", "-ftree-vectorize", "-ffp-contract=fast", "-fno-math-errno", "-w")
_THIS_PROCESSOR = "-mcpu=native" if platform.machine() in ("arm64", "aarch64") else "-march=native"


@functools.cache
def load(source: Path, calls: tuple[str, ...], *flags: str) -> dict[str, str] | None:
    """Make a file's calls known to XLA. Where that cannot be done, warn and return None.

    Args:
        source: The C++ file.
        calls: The XLA FFI handlers that it defines.
        *flags: For the compiler, which is `$CXX` or else `c++`.

    Returns:
        The name by which `jax.ffi.ffi_call` knows each call.
    """
    try:
        built = library(source, *flags)
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        lines = (getattr(error, "stderr", "") or str(error)).strip().splitlines()
        reason = next((line for line in lines if "error" in line), lines[-1])
        fix = "To build it, install a C++17 compiler, or name one in the variable CXX."
        if "failed to map segment" in reason:
            fix = "That folder does not let code run. Set XDG_CACHE_HOME to one that does."
        warn(f"Cannot build {source.name} ({reason}), so its slower twin in plain JAX runs. {fix}")
        return None
    names = {call: "_".join(("tide", source.stem, call, _digest(*flags))) for call in calls}
    for call, name in names.items():
        jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(getattr(built, call)), platform="cpu")
    return names


def on_each_device(
    call: Callable[..., Any], shared: Sequence[Any], own: Sequence[jax.Array]
) -> jax.Array:
    """Return `call(*shared, *own)`, with each device on its own examples.

    XLA cannot split a foreign call, and would run the whole batch on every device. Each of `own`
    leads with the batch, as the last does, or with an axis of one that all examples share.
    """
    mesh, batch = jax.typeof(own[-1]).sharding.mesh, len(own[-1])
    if mesh.size > 1 and not mesh.manual_axes and batch % mesh.size == 0:
        whole, split = jax.P(), jax.P(mesh.axis_names)
        specs = (*[whole] * len(shared), *(split if len(x) == batch else whole for x in own))
        call = jax.shard_map(call, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return call(*shared, *own)


def library(source: Path, *flags: str) -> ctypes.CDLL:
    """Return a C++ file as a loaded library, from the cache if it is there."""
    command = [*shlex.split(os.environ.get("CXX") or "c++"), *_FLAGS, _THIS_PROCESSOR, *flags]
    if not shutil.which(command[0]):
        raise FileNotFoundError(f"there is no {command[0]}")
    # The macros name the compiler's version and the processor's instructions. Machines that share
    # a home folder therefore never load each other's code.
    macros = _run(*command, "-dM", "-E", "-x", "c++", os.devnull)
    texts = [x.read_text("utf-8") for x in (source, *sorted(source.parent.glob("*.h")))]
    key = _digest(*texts, jaxlib.__version__, macros, *command)
    kept = user_cache() / "kernels" / f"{source.stem}-{key}.so"
    if _is_whole(kept):
        return ctypes.CDLL(str(kept))
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder) / kept.name
        _run(*command, "-shared", "-fPIC", f"-I{jax.ffi.include_dir()}", f"-o{built}", str(source))
        return ctypes.CDLL(str(kept if _keep(built, kept) else built))


def _is_whole(path: Path) -> bool:
    """Check the sum at a library's end, since loading one that is cut short ends the process."""
    try:
        content = path.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _keep(built: Path, path: Path) -> bool:
    """Copy a library into the cache in one move. Say whether the cache could be written."""
    content = built.read_bytes()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            whole = Path(folder) / path.name
            whole.write_bytes(content + hashlib.sha256(content).digest())
            whole.replace(path)
    except OSError:
        return False
    return True


def _run(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]
