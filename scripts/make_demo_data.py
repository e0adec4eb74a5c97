"""Write the demo set into the package: the first images of each class of Fashion-MNIST.

python scripts/make_demo_data.py FOLDER_OF_GZIPPED_IDX_FILES
"""

import argparse
import gzip
import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tide_jax.data.formats.idx import read_idx
from tide_jax.data.sets.locating import DEMO_FOLDER

IMAGES_PER_CLASS = {"train": 800, "t10k": 200}


def write_idx(path: Path, values: NDArray[np.uint8]) -> None:
    header = struct.pack(f">{1 + values.ndim}I", 0x800 + values.ndim, *values.shape)
    path.write_bytes(gzip.compress(header + values.tobytes(), mtime=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for split, count in IMAGES_PER_CLASS.items():
        image_file, label_file = f"{split}-images-idx3-ubyte.gz", f"{split}-labels-idx1-ubyte.gz"
        images, labels = read_idx(folder / image_file, 3), read_idx(folder / label_file, 1)
        kept = np.sort([np.flatnonzero(labels == label)[:count] for label in range(10)], axis=None)
        write_idx(DEMO_FOLDER / image_file, images[kept])
        write_idx(DEMO_FOLDER / label_file, labels[kept])


if __name__ == "__main__":
    main()
