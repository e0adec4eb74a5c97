"""Worker processes leave nothing behind."""

import subprocess
import sys

SLOW_TO_FREE = """
import time
from multiprocessing.shared_memory import SharedMemory

import numpy as np

from tide_jax.data.pipeline.prefetching import Prefetcher

unlink = SharedMemory.unlink
SharedMemory.unlink = lambda self: (time.sleep(0.05), unlink(self))
loader = Prefetcher(lambda step: np.full(1000, step), range(10), workers=1)
print(sum(int(batch[0]) for batch in loader))
loader.close()
"""


def test_the_last_batches_are_freed_before_python_exits():
    done = subprocess.run([sys.executable, "-c", SLOW_TO_FREE], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "45\n", "")
