"""Teach a sheet a problem of your own: to mark the blob that touches a marked pixel.

python examples/blobs.py WORKDIR [SEED] [KEY=VALUE ...]

It makes five attempts on pictures of side 13, and keeps the one that does best on larger ones.
"""

import sys

import numpy as np
from scipy import ndimage

import tide_jax


def draw(sides: list[int], seed: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return grey blobs on black with one white pixel among them, and the masks of its blob."""
    random, pictures, masks = np.random.default_rng(seed), [], []
    for side in sides:
        blobs = random.random((side, side)) < random.uniform(0.5, 0.7)
        mark = divmod(random.choice(np.flatnonzero(blobs)), side)
        picture, numbers = np.uint8(128) * blobs, ndimage.label(blobs)[0]
        picture[mark] = 255
        pictures.append(picture[..., None])
        masks.append((numbers == numbers[mark]).astype(int))
    return pictures, masks


def main() -> None:
    workdir, seed, *changes = [*sys.argv[1:], "0"][: max(len(sys.argv) - 1, 2)]
    options = {"seed": seed, "train.steps": 20_000, "train.attempt_steps": 4000}
    options |= dict(x.split("=") for x in changes)
    config = tide_jax.config.override(tide_jax.load_config("sheet"), options)
    task = tide_jax.tasks.from_arrays(
        train=draw([13] * 20_000, seed=0),
        validation=draw([33] * 60 + [65] * 20, seed=1),
        test=draw([13] * 100 + [33] * 100 + [65] * 100 + [101] * 50, seed=2),
    )
    run = tide_jax.train(config, workdir, task=task)
    for row in tide_jax.evaluate(run)["by_size"]:
        print(f"{row['size']}: {row['exact']:.0%} wholly right, IoU {row['iou']:.3f}")


if __name__ == "__main__":
    main()
