"""Time warm starts of `tide predict` and `tide train`, beside those of release 0.3.

python -m benchmarks.starting
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image

from benchmarks.contenders import release_source

_REPEATS = 3
_SHORT_RUN = ["--config.train.log_every=1", "--config.data.name=demo", "--config.model.ticks=10"]
COMMANDS = {
    "predict, to its exit": ["predict", "--pretrained", "picture.png"],
    "train, to its first step": ["train", "--config=fashion_mnist", *_SHORT_RUN],
}


def seconds(source: Path, words: list[str]) -> float:
    """Run a command in a new folder, until it ends or logs a step."""
    environment = os.environ | {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as folder:
        Image.new("L", (28, 28)).save(Path(folder, "picture.png"))
        start, command = time.perf_counter(), [sys.executable, "-m", "tide_jax", *words]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process:  # type: ignore[call-overload]
            stepped = any(line.startswith(b"step") for line in process.stdout)
            if not stepped and process.wait():
                raise RuntimeError(f"{command} failed.")
            taken = time.perf_counter() - start
            process.kill()
        return taken


def main() -> None:
    sources = (Path(__file__).resolve().parents[1], release_source().resolve())
    print("| Command | Now, s | Release, s |\n|---|---|---|")
    for name, words in COMMANDS.items():
        _cold, *warm = ([seconds(x, words) for x in sources] for _ in range(1 + _REPEATS))
        now, then = map(statistics.median, zip(*warm, strict=True))
        print(f"| {name} | {now:.2f} | {then:.2f} |", flush=True)


if __name__ == "__main__":
    main()
