"""Training and scoring a trial in processes of its own, so that no failure reaches the next."""

import collections
import contextlib
import json
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from tide_jax.experiments.sweep.trials import Trial
from tide_jax.runtime.console import note, warn
from tide_jax.training.signals import exit_for_signal

_LINES_KEPT = 20


class _Failure(Exception):
    """A command ended badly. The message is the last that it said."""


def run_trial(trial: Trial) -> None:
    """Train or resume it, score its last checkpoint on the test set, and record the outcome."""
    workdir = f"--workdir={trial.workdir.path}"
    data_dir = [flag for flag in trial.arguments if flag.startswith("--config.data.dir=")]
    try:
        _tide("train", workdir, *trial.arguments)
        trial.record(
            scores=json.loads(_tide("eval", workdir, "--json", "--allow-imports", *data_dir))
        )
    except _Failure as failure:
        warn(f"Run {trial.index} failed. The same command tries it again.")
        if trial.status() != "done":  # Another job may have held the workdir, and finished it.
            trial.record(error=str(failure))


def _tide(*arguments: str) -> str:
    """Run a `tide` command, passing on its messages, and return its standard output."""
    command = [sys.executable, "-P", "-m", "tide_jax", *arguments]
    with tempfile.TemporaryFile() as output:
        child = subprocess.Popen(
            command, stdout=output, stderr=subprocess.PIPE, text=True, errors="replace"
        )
        with child, _stopped_with_us(child):
            said = _relay(child)
        if status := child.wait():
            ending = f"signal {-status}" if status < 0 else f"status {status}"
            raise _Failure(f"tide {arguments[0]} ended with {ending}.\n{said}")
        output.seek(0)
        return output.read().decode()


def _relay(child: subprocess.Popen[str]) -> str:
    """Print the child's messages until it ends, and return the last few."""
    lines: collections.deque[str] = collections.deque(maxlen=_LINES_KEPT)
    for line in child.stderr or ():
        lines.append(line.rstrip())
        note(lines[-1])
    return "\n".join(lines)


@contextlib.contextmanager
def _stopped_with_us(child: subprocess.Popen[str]) -> Iterator[None]:
    """On Ctrl-C or SIGTERM, let the child save before we end. A second signal kills it."""
    handler = signal.signal(signal.SIGTERM, lambda number, _: exit_for_signal(number))
    try:
        yield
    except BaseException:
        try:
            child.terminate()
            _relay(child)
            child.wait()
        finally:
            child.kill()
        raise
    finally:
        signal.signal(signal.SIGTERM, handler)
