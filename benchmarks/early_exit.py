"""Time early exit beside the ticks it saves, on a trained run's test set.

python benchmarks/early_exit.py --workdir=DIR [--ticks=50]
"""

import argparse
import time

import numpy as np

from tide_jax.analysis.examples import taking_prepared
from tide_jax.cli.output import print_table
from tide_jax.data import ArraySource
from tide_jax.evaluation import Evaluator
from tide_jax.evaluation.held_out import sample
from tide_jax.run import Run, load
from tide_jax.runtime import devices


def decoded_examples(run: Run, count: int) -> ArraySource:
    """Decode beforehand, so that the times are the model's."""
    source = sample(run.open_task().test, count)
    images, labels = zip(*(source[i] for i in range(len(source))), strict=True)
    return ArraySource(np.stack([run.info.prepare(image) for image in images]), np.array(labels))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workdir", required=True)
    parser.add_argument("--ticks", type=int, help="default: as in training")
    parser.add_argument("--thresholds", type=float, nargs="+", default=[0.5, 0.7, 0.8, 0.9])
    parser.add_argument("--examples", type=int, default=2048)
    parser.add_argument("--batch-size", type=int, default=128)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()

    devices.set_up(args.batch_size)
    overrides = {"eval.batch_size": args.batch_size}
    run = load(
        args.workdir, overrides=overrides | ({"model.ticks": args.ticks} if args.ticks else {})
    )
    source, mesh = decoded_examples(run, args.examples), devices.data_mesh()
    evaluators = {
        threshold: Evaluator(
            run.model, taking_prepared(run).info, run.config, mesh, exit_certainty=threshold
        )
        for threshold in (None, *args.thresholds)
    }
    # The first pass compiles. The timed ones take turns, so that a busy spell slows all alike.
    scores = {key: score(run.variables, source).headline() for key, score in evaluators.items()}
    seconds = dict.fromkeys(evaluators, float("inf"))
    for _ in range(args.repeats):
        for threshold, score in evaluators.items():
            start = time.perf_counter()
            score(run.variables, source)
            seconds[threshold] = min(seconds[threshold], time.perf_counter() - start)

    print_table(
        ("exit certainty", "top-1", "mean ticks", "ticks saved", "seconds", "time saved", "gain"),
        [
            (
                "none" if threshold is None else threshold,
                f"{row['top1']:.2%}",
                f"{row['mean_ticks']:.2f}",
                f"{1 - row['mean_ticks'] / run.model.ticks:.0%}",
                f"{seconds[threshold]:.2f}",
                f"{1 - seconds[threshold] / seconds[None]:.0%}",
                f"{seconds[None] / seconds[threshold]:.2f}×",
            )
            for threshold, row in scores.items()
        ],
        f"{len(source):,} images, T = {run.model.ticks}, batch {args.batch_size}, "
        f"{mesh.size} × {mesh.devices[0].device_kind}",
    )


if __name__ == "__main__":
    main()
