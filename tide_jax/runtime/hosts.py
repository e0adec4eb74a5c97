"""Several processes as one program."""

import functools
import json
import os
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.extend.backend
import numpy as np
from jax.experimental import multihost_utils

from tide_jax.errors import TideError
from tide_jax.runtime import slurm
from tide_jax.runtime.console import note

_LOOPBACK = "127.0.0.1"


def join_hosts() -> None:
    """Connect to the job's other processes, if the environment says that there are any.

    It reads JAX_COORDINATOR_ADDRESS, JAX_NUM_PROCESSES and JAX_PROCESS_ID, or else the tasks of
    Slurm's `srun`. JAX's search for other kinds of cluster, which asks the network, is not used.
    """
    count = os.environ.get("JAX_NUM_PROCESSES")
    if jax.distributed.is_initialized() or count == "1":
        return
    if count:
        settings = _settings_from_environment(count)
    elif slurm.task_count() > 1:
        count = str(slurm.task_count())
        settings = {"cluster_detection_method": "slurm", "local_device_ids": slurm.own_gpus()}
    else:
        return
    if not int(settings.get("process_id", os.environ.get("SLURM_PROCID", 0))):
        note(f"Waiting for all {count} processes. JAX_NUM_PROCESSES=1 runs one alone.")
    jax.config.update("jax_enable_preemption_service", False)  # It would swallow SIGTERM.
    jax.distributed.initialize(**settings, shutdown_timeout_seconds=60)
    if "coordinator_bind_address" in settings:
        _keep_cpu_traffic_on_loopback()
    _reserve_standard_output()


def _settings_from_environment(count: str) -> dict[str, Any]:
    address = os.environ.get("JAX_COORDINATOR_ADDRESS", "")
    host, _, port = address.rpartition(":")
    index = os.environ.get("JAX_PROCESS_ID", "")
    if not (host and all(map(str.isdecimal, (port, count, index))) and int(index) < int(count)):
        raise TideError(
            f"JAX_NUM_PROCESSES={count} must be a number, and needs JAX_COORDINATOR_ADDRESS="
            "HOST:PORT and a JAX_PROCESS_ID from 0 to one less than that number."
        )
    settings = {
        "coordinator_address": address,
        "num_processes": int(count),
        "process_id": int(index),
        "cluster_detection_method": "deactivate",
    }
    if host in (_LOOPBACK, "localhost"):
        local = f"{_LOOPBACK}:{port}"
        settings |= {"coordinator_address": local, "coordinator_bind_address": local}
    return settings


def _keep_cpu_traffic_on_loopback() -> None:
    """Gloo listens on the host name's address, and JAX has no public setting for another."""
    from jax._src import distributed, xla_bridge
    from jaxlib import _jax

    gloo = _jax.make_gloo_tcp_collectives(distributed.global_state.client, hostname=_LOOPBACK)
    factory = functools.partial(xla_bridge.make_cpu_client, gloo)
    jax.extend.backend.register_backend_factory("cpu", factory, fail_quietly=False)


def _reserve_standard_output() -> None:
    """Gloo prints to standard output, which would spoil JSON. Only Python's prints stay there."""
    if sys.stdout is sys.__stdout__ and sys.stdout is not None:
        sys.stdout.flush()
        sys.stdout = os.fdopen(os.dup(1), "w", buffering=1, encoding=sys.stdout.encoding)
        os.dup2(2, 1)


def is_primary() -> bool:
    """Say whether this is the one process that writes logs and talks to the user."""
    return jax.process_index() == 0


def note_once(message: str) -> None:
    """Say what is going on, in the primary process alone."""
    if is_primary():
        note(message)


def on_primary(action: Callable[[], Any]) -> Any:
    """Run `action` in the primary process alone; give all its JSON result, or its `TideError`."""
    if jax.process_count() == 1:
        return action()
    try:
        outcome = {"result": action() if is_primary() else None}
    except TideError as error:
        outcome = {"error": str(error)}
    encoded = np.frombuffer(json.dumps(outcome).encode(), np.uint8)
    size = int(multihost_utils.broadcast_one_to_all(np.int32(len(encoded))))
    received = multihost_utils.broadcast_one_to_all(np.resize(encoded, size))
    outcome = json.loads(np.asarray(received, np.uint8).tobytes())
    if "error" in outcome:
        raise TideError(outcome["error"])
    return outcome["result"]
