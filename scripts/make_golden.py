"""Write tide_jax/doctor/golden.npz: the PyTorch reference's logits, losses and gradients.

    python -m scripts.make_golden

The reference runs in float64 on float32 weights, which are stored under our names and layouts.
"""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks import reference

SMALL = reference.Sizes(
    channels=3,
    classes=5,
    stem=(3, 4),
    d_feat=8,
    d_model=15,
    d_sync=(7, 5, 3),
    d_attn=6,
    heads=2,
    nlm_window=4,
    nlm_hidden=3,
    d_mem=6,
    d_head=7,
    ticks=7,
    wta_steps=3,
)
CASES = {
    "small_images": (SMALL, "game_energy"),
    "imagenet": (
        dataclasses.replace(SMALL, attn_residual=True, sync_clamp=0.2, tbptt=3),
        "game_residual",
    ),
}
"""Each case's sizes and game loss. Its gradient is that of the plain sum of all terms."""


def our_names(p: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Rename and rearrange the reference's parameters, or their gradients."""

    def both(name: str, axis: int = 0) -> np.ndarray:
        return np.concatenate([p[name.format(x)] for x in "ei"], axis)

    ours = {
        **{f"core/attention/w_{x}": p[f"w_{x}"] for x in "kv"},
        "core/attention/query/kernel": p["w_q"],
        "core/attention/output/kernel": p["w_o"],
        **{f"core/circuit/w_{x}": p[f"w_{x}"] for x in ("ee", "ei", "ie", "ii")},
        "core/circuit/w_in": both("w_in_{}", 1),
        "core/circuit/scale": both("rms_{}"),
        **{f"core/first_rates_{x}": p[f"rate0_{x}"] for x in "ei"},
        **{f"core/first_window_{x}": p[f"trace0_{x}"].T for x in "ei"},
        "core/history/scale": both("nlm_{}.norm.g").reshape(2, -1),
        "core/history/bias": both("nlm_{}.norm.b").reshape(2, -1),
        "core/history/neurons/w_hidden": both("nlm_{}.w1", 2).T,
        "core/history/neurons/b_hidden": both("nlm_{}.b1"),
        "core/history/neurons/w_output": both("nlm_{}.w2", 2).T,
        "core/history/neurons/b_output": both("nlm_{}.b2"),
        "core/history/neurons/temperature": both("nlm_{}.temperature"),
        **{f"core/lateral/w_{x}": p[f"lat_{x}"] for x in ("down", "up")},
        "core/lateral/gain": p["lat_gain"],
        "core/memory/sharpness": p["mem_kappa"],
        "core/synchronisation/pairs/decay": np.concatenate(
            [p[f"sync_{x}.decay"] for x in ("ee", "ei", "ii")]
        ),
    }
    linears = {
        **{f"synchronisation/{x}": f"sync_{x}.proj" for x in ("ee", "ei", "ii")},
        "memory/recall": "mem_rec",
        "memory/write": "mem_proj",
        "head/read": "mem_read",
        "head/hidden": "head1",
        "head/classifier": "head2",
    }
    for name, theirs in linears.items():
        ours |= {f"core/{name}/kernel": p[f"{theirs}.w"], f"core/{name}/bias": p[f"{theirs}.b"]}
    norms = {
        **{f"core/synchronisation/{x}_norm": f"sync_{x}.norm" for x in ("ee", "ei", "ii")},
        "core/synchronisation/norm": "sync_norm",
        "core/attention/norm": "attn_norm",
        "core/head/norm": "head_norm",
    }
    hrf = "backbone/shallow_hrf"
    for theirs in ("stem1", "stem2", "agg1", "agg2"):
        name = f"{hrf}/{theirs.replace('agg', 'mix')}"
        ours[f"{name}/kernel"], norms[f"{name}/norm"] = p[f"{theirs}.k"], f"{theirs}.bn"
    for s in reference.SCALES:
        field = f"{hrf}/bank/field{s}"
        ours |= {f"{field}/w_{x}": p[f"cs{s}.{x}"][:, :, 0] for x in ("centre", "surround")}
        ours[f"{field}/gains"], norms[f"{hrf}/bank/norm{s}"] = p[f"cs{s}.gains"], f"cs{s}.bn"
    for name, theirs in norms.items():
        ours |= {f"{name}/scale": p[f"{theirs}.g"], f"{name}/bias": p[f"{theirs}.b"]}
    return ours


def main() -> None:
    p, pairs = reference.init(SMALL)
    for name, value in p.items():  # Leave no bias at 0 and no gain at 1; pass both Perron caps.
        factor = {"w_ee": 16, "w_ii": 8}.get(name, 1)
        shift = 0.1 * torch.rand_like(value) * (value.ndim < 4)
        p[name] = (factor * value.detach() + shift).double().requires_grad_()
    images, labels = torch.randn(3, 14, 14, SMALL.channels), torch.tensor([4, 0, 2])
    first = {"e": 0, "i": len(p["w_ee"])}
    ends = [torch.stack([a + first[xy[0]], b + first[xy[1]]]) for xy, (a, b) in pairs.items()]
    golden: dict[str, Any] = {"images": images, "labels": labels, "pairs": torch.cat(ends, 1)}
    weights = our_names({name: value.detach().numpy() for name, value in p.items()})
    golden |= {f"params/{name}": value for name, value in weights.items()}

    for case, (sizes, game) in CASES.items():
        logits, last = reference.forward(p, pairs, sizes, images.double())
        terms = reference.losses(p, sizes, logits, last, labels)
        terms = {k.partition("_")[0]: v for k, v in terms.items() if "_" not in k or k == game}
        slopes = torch.autograd.grad(torch.stack(list(terms.values())).sum(), list(p.values()))
        gradient = our_names({name: x.numpy() for name, x in zip(p, slopes, strict=True)})
        golden[f"{case}/logits"] = logits.detach()
        golden |= {f"{case}/loss/{name}": value.detach() for name, value in terms.items()}
        golden |= {f"{case}/gradient/{name}": value for name, value in gradient.items()}

    arrays: dict[str, Any] = {name: np.asarray(value) for name, value in golden.items()}
    arrays = {
        k: v.astype(np.float32 if v.dtype.kind == "f" else np.int32) for k, v in arrays.items()
    }
    np.savez_compressed(Path(__file__).parents[1] / "tide_jax/doctor/golden.npz", **arrays)


if __name__ == "__main__":
    main()
