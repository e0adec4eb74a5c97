"""Time tide-jax beside release 0.3 and PyTorch, taking turns, in float32.

    python -m benchmarks.speed [--models mnist resnet] [--variants jax release] [--json FILE]

It needs PyTorch, and git for the release. Run it on a quiet machine; it uses a GPU if there is one.
"""

import argparse
import json
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.contenders import TASKS, Contender, race

VARIANTS = ("jax", "release", "torch", "torch.compile")


class Model(NamedTuple):
    """A config, its overrides, and the variants that have it."""

    config: str
    changes: dict[str, Any]
    variants: tuple[str, ...]


_RESNET = {"model.kind": "feedforward", "model.backbone.kind": "resnet", "model.backbone.stages": 3}
MODELS = {
    "mnist": Model("mnist", {}, VARIANTS),
    "cifar10": Model("cifar10", {}, VARIANTS),
    "resnet": Model("cifar10", _RESNET | {"data.batch_size": 128}, VARIANTS),
    "ctm": Model("ctm_cifar10", {"data.batch_size": 64}, VARIANTS[:2]),
    **{name: Model(name, {}, ("jax", *VARIANTS[2:])) for name in ("routes", "sudoku")},
    **{
        name: Model(name, {}, VARIANTS[:2])
        for name in ("parity", "mazes", "decision", "sheet_mazes")
    },
}


def main() -> None:
    # Not at the top: every contender's process imports this file, and must not get both frameworks.
    from benchmarks.arithmetic import matmul_rate, model_flops

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", "--configs", nargs="+", default=list(MODELS))
    parser.add_argument("--variants", nargs="+", default=VARIANTS, choices=VARIANTS)
    parser.add_argument("--tasks", nargs="+", default=TASKS, choices=TASKS)
    parser.add_argument("--rounds", type=int, default=3, help="turns of each variant")
    parser.add_argument("--calls", type=int, default=3, help="timed calls in a turn")
    parser.add_argument("--json", type=Path, default=Path("runs/speed.json"))
    args = parser.parse_args()

    rate, rows = matmul_rate(), []
    print(f"Matrix product: {rate / 1e9:.0f} GFLOP/s\n")
    print(
        "| Model | Task | Variant | Median ms (range) | Ratio | Compile s | Peak GB | Of matmul |"
    )
    print("|---" * 8 + "|")
    for name in args.models:
        model: Model = MODELS.get(name, Model(name, {}, VARIANTS))
        config, changes, variants = model.config, model.changes, model.variants
        for task in args.tasks:
            flops = model_flops(config, task) if variants == VARIANTS and not changes else None
            chosen = (x for x in variants if x in args.variants)
            found = race(
                {x: Contender(x, task, config, changes) for x in chosen}, args.rounds, args.calls
            )
            for row in found:
                median, share = (
                    row["median_seconds"],
                    flops and flops / rate / row["median_seconds"],
                )
                rows.append(row | {"config": name, "task": task, "matmul_share": share})
                print(
                    f"| {name} | {task} | {row['variant']} | {1e3 * median:.1f} "
                    f"({1e3 * min(row['seconds']):.0f}–{1e3 * max(row['seconds']):.0f}) "
                    f"| {median / found[0]['median_seconds']:.2f} | {row['compile_seconds']:.0f} "
                    f"| {row['peak_bytes'] / 1e9:.2f} | {f'{share:.0%}' if share else ''} |",
                    flush=True,
                )
    args.json.parent.mkdir(parents=True, exist_ok=True)
    args.json.write_text(json.dumps({"matmul_flops_per_second": rate, "rows": rows}, indent=1))


if __name__ == "__main__":
    main()
