"""Train the `series` recipe and its baselines on sets of the archives, and print their scores.

python -m benchmarks.series GunPoint Covid3Month --models tide lstm feedforward --seeds 42 43 44

Each set is a folder with its training and test files. The score is that of the last checkpoint:
the accuracy in percent, or the RMSE where the labels are values.
"""

import argparse
import tempfile
import time
from pathlib import Path

import tide_jax
from tide_jax.config import Config, load_config, override

MODELS = {
    "tide": {},
    "lstm": {"model.kind": "lstm", "optim.lr": 8e-3},
    "feedforward": {"model.kind": "feedforward", "optim.lr": 8e-3},
}


def score(config: Config) -> str:
    """Train a new run, and return its test score as text."""
    with tempfile.TemporaryDirectory() as folder:
        scores = tide_jax.evaluate(tide_jax.train(config, Path(folder, "run")))
    return f"{100 * scores['top1']:.1f}" if "top1" in scores else f"{scores['rmse']:.4f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path, nargs="+")
    parser.add_argument("--models", nargs="+", default=["tide"], choices=MODELS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[42])
    args = parser.parse_args()
    print("| Set | Model | Scores | Longest run, s |\n|---|---|---|---|")
    for path in args.sets:
        for model in args.models:
            changes = MODELS[model] | {"data.dir": str(path), "train.eval_every": 0}
            scores, seconds = [], []
            for seed in args.seeds:
                start = time.perf_counter()
                scores.append(score(override(load_config("series"), changes | {"seed": seed})))
                seconds.append(time.perf_counter() - start)
            cells = [path.name, model, ", ".join(scores), f"{max(seconds):.0f}"]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
