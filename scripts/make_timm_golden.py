"""Store timm's own features of two pictures, for tests/models/test_pretrained_backbones.py.

It needs timm and PyTorch: python scripts/make_timm_golden.py
"""

from pathlib import Path

import numpy as np
import timm
import torch


def main() -> None:
    pictures = np.sin(
        np.random.default_rng(0).normal(size=(2, 70, 96, 3)).cumsum(1).cumsum(2) / 9, dtype="f4"
    )
    features = {}
    for layers in (18, 50):
        model = timm.create_model(f"resnet{layers}.a1_in1k", pretrained=True).eval()
        with torch.no_grad():
            maps = model.forward_features(torch.from_numpy(pictures).permute(0, 3, 1, 2))
        features[f"resnet{layers}"] = maps.permute(0, 2, 3, 1).numpy()
    np.savez_compressed(Path(__file__).parents[1] / "tests/models/timm_golden.npz", **features)


if __name__ == "__main__":
    main()
