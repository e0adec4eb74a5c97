"""TensorBoard's event files."""

import math
import time
from collections.abc import Mapping
from pathlib import Path

from tide_jax.runtime.host_program import as_if_absent

with as_if_absent("torch"):  # tensorboardX would spend 1.5 s and 0.2 GB on it, for a type hint.
    from tensorboardX.event_file_writer import EventsWriter
    from tensorboardX.proto.event_pb2 import Event, SessionLog
    from tensorboardX.proto.summary_pb2 import Summary


class EventFile:
    """The scalars of the steps after `start`."""

    def __init__(self, folder: Path, start: int) -> None:
        folder.mkdir(exist_ok=True)
        # SummaryWriter's thread would die on a full disk, and then block the run for ever.
        self._writer = EventsWriter(str(folder / "events"), f".{start}")
        # This tells TensorBoard to forget the steps that are about to be repeated.
        self._emit(start + 1, session_log=SessionLog(status=SessionLog.START))

    def write(self, step: int, row: Mapping[str, float]) -> None:
        """Record the finite values of a step."""
        values = [Summary.Value(tag=k, simple_value=x) for k, x in row.items() if math.isfinite(x)]
        self._emit(step, summary=Summary(value=values))

    def close(self) -> None:
        """Finish the file."""
        self._writer.close()

    def _emit(self, step: int, **content: object) -> None:
        self._writer.write_event(Event(wall_time=time.time(), step=step, **content))
        self._writer.flush()
