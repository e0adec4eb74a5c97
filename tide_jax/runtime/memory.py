"""Whether a compiled program fits in memory."""

from typing import Any

import jax
from rich.filesize import decimal

from tide_jax.runtime.limits import usable_memory

_PROCESS_BYTES = 500_000_000
"""What Python, JAX and the data take of the host's memory, at the least."""


def memory_per_device(step: jax.stages.Compiled) -> dict[str, int]:
    """Return the bytes of a program's arguments and results, of its temporaries, and of both."""
    plan: Any = step.memory_analysis()
    held = plan.argument_size_in_bytes + plan.output_size_in_bytes - plan.alias_size_in_bytes
    working = plan.temp_size_in_bytes
    return {"state": held, "working": working, "total": held + working}


def device_budget() -> int:
    """Return the bytes that each device may hold. CPU devices share the host's."""
    devices = jax.local_devices()
    if limit := (devices[0].memory_stats() or {}).get("bytes_limit"):
        return limit
    return max(usable_memory() - _PROCESS_BYTES, 0) // len(devices)


def is_out_of_memory(error: BaseException) -> bool:
    """Say whether an error is a failed allocation, on a device or in the host."""
    words = ("RESOURCE_EXHAUSTED", "Out of memory", "bad_alloc")
    is_xlas = isinstance(error, jax.errors.JaxRuntimeError) or type(error) is ValueError
    return isinstance(error, MemoryError) or (is_xlas and any(x in str(error) for x in words))


def shortage(what: str, needed: int, budget: int) -> str:
    """Say how far a program is from fitting."""
    place = "the host" if jax.default_backend() == "cpu" else "the device"
    return (
        f"Out of memory: by the compiler's plan {what} needs {decimal(needed)} for each device, "
        f"and {place} has room for {'less' if needed <= budget else decimal(budget)}."
    )
