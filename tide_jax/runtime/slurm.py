"""What Slurm's environment says about this task."""

import os
import re


def task_count() -> int:
    """Count the tasks that run this program. A shell from `srun --pty` runs it alone."""
    if "SLURM_PTY_PORT" in os.environ:
        return 1
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


def own_gpus() -> list[int] | None:
    """Return this task's share of the GPUs that it can see, or None if that is for JAX to say.

    JAX takes the one with the task's number on its node. That is out of range where Slurm shows
    each task only its own, and leaves the rest idle where a task has several.
    """
    visible = [x for x in os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",") if x.strip()]
    if not visible or "JAX_LOCAL_DEVICE_IDS" in os.environ:
        return None
    tasks = _tasks_on_this_node()
    if _binds_gpus() or len(visible) < tasks:
        return list(range(len(visible)))
    share = len(visible) // tasks
    first = share * int(os.environ.get("SLURM_LOCALID", 0))
    return list(range(first, first + share))


def _binds_gpus() -> bool:
    binding = os.environ.get("SLURM_GPU_BIND") or os.environ.get("SLURM_TRES_BIND", "")
    if "none" in binding:
        return False
    per_task = "SLURM_GPUS_PER_TASK" in os.environ or "gpu" in os.environ.get(
        "SLURM_TRES_PER_TASK", ""
    )
    return per_task or "per_task" in binding or "single" in binding


def _tasks_on_this_node() -> int:
    """Read a list such as 4(x2),3."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(count) for count, repeats in runs for _ in range(int(repeats or 1))]
    node = int(os.environ.get("SLURM_NODEID", 0))
    return counts[node] if node < len(counts) else 1
