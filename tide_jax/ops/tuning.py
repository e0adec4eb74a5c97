"""The choice between a kernel that is tuned for CPUs and the plain way to write it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax

tuning = jax.make_user_context(default_value=None)
"""`with tuning(True)` traces the tuned kernels alone, and `with tuning(False)` the plain ones.

Otherwise both are traced, and a program takes the tuned ones where it is lowered for a CPU.
"""


def for_these_devices() -> AbstractContextManager[Any]:
    """Trace only the kernels of this process's devices, which takes half the time."""
    return tuning(jax.default_backend() == "cpu" if tuning.value is None else tuning.value)


def plain_unless(is_tuned: bool) -> AbstractContextManager[Any]:
    """Trace only the plain kernels if `model.tuned` is off, and otherwise change nothing."""
    return tuning(tuning.value if is_tuned else False)


def tuned_or_plain(tuned: Callable[..., Any], plain: Callable[..., Any], *arguments: Any) -> Any:
    """Call whichever suits the device. The two must agree, to rounding."""
    if tuning.value is not None:
        return (tuned if tuning.value else plain)(*arguments)
    return jax.lax.platform_dependent(
        *arguments, cpu=_decided(tuned, True), default=_decided(plain, False)
    )


def _decided(function: Callable[..., Any], choice: bool) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        with tuning(choice):
            return function(*arguments)

    return call
