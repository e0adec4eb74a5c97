"""Record what torchvision does, so that the tests need no PyTorch.

Run it, with torchvision installed, as `python tests/data/make_golden.py`.
"""

import zlib
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torchvision import transforms

# height, width, resize, crop
EVALUATION_CASES = [(75, 100, 32, 28), (101, 67, 32, 28), (20, 23, 37, 32), (32, 45, 32, 32)]
CROP_SHAPES = [(150, 200), (16, 250)]  # Most crops of the second fall back on its centre.


def main():
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    golden = {}

    for case, (height, width, resize, crop) in enumerate(EVALUATION_CASES):
        image = rng.integers(0, 2, (height, width, 3), np.uint8) * 255
        steps = transforms.Compose([transforms.Resize(resize), transforms.CenterCrop(crop)])
        golden[f"evaluation/{case}/image"] = image
        golden[f"evaluation/{case}/resize"] = resize
        golden[f"evaluation/{case}/result"] = steps(Image.fromarray(image))

    # With random pixels, each shift and flip gives a different result. Keep a checksum of each.
    image = golden["cifar/image"] = rng.integers(1, 256, (32, 32, 3), np.uint8)
    steps = transforms.Compose([transforms.RandomCrop(32, 4), transforms.RandomHorizontalFlip()])
    results = (steps(Image.fromarray(image)).tobytes() for _ in range(5000))
    golden["cifar/checksums"] = sorted(set(map(zlib.crc32, results)))

    # Each pixel holds its row and column, so two corners of a result tell the crop and the flip.
    steps = transforms.Compose(
        [transforms.RandomResizedCrop(16), transforms.RandomHorizontalFlip()]
    )
    for case, shape in enumerate(CROP_SHAPES):
        image = np.dstack([*np.indices(shape), np.zeros(shape)]).astype(np.uint8)
        results = np.array([steps(Image.fromarray(image)) for _ in range(2000)])
        golden[f"imagenet/{case}/image"] = image
        golden[f"imagenet/{case}/corners"] = results[:, [0, -1], [0, -1], :2]

    np.savez_compressed(Path(__file__).with_name("torchvision_golden.npz"), **golden)


if __name__ == "__main__":
    main()
