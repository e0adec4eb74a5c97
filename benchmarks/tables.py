"""Train on a table as it was downloaded, beside a logistic regression on the same examples.

    python -m benchmarks.tables titanic.csv Survived
    python -m benchmarks.tables wine.data 1

It needs scikit-learn. The regression's penalty is chosen by cross-validation on the training set.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import tide_jax
from tide_jax.config import load_config, override
from tide_jax.tasks import Task


def regression(task: Task) -> float:
    """Return the top-1 of a logistic regression. A gap gets the mean, and a feature to mark it."""
    assert task.train is not None
    train, test = (
        list(map(np.stack, zip(*(part[i] for i in range(len(part))), strict=True)))
        for part in (task.train, task.test)
    )
    search = GridSearchCV(LogisticRegression(max_iter=1000), {"C": np.logspace(-3, 3, 13)})
    model = make_pipeline(SimpleImputer(add_indicator=True), StandardScaler(), search)
    return float(model.fit(*train).score(*test))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path)
    parser.add_argument("label", help="the column of labels, by name or from 1")
    parser.add_argument("--splits", type=int, default=5, help="how many random splits to score")
    args = parser.parse_args()
    scores = []
    for seed in range(args.splits):
        changes = {"data.dir": str(args.table), "data.label_column": args.label}
        config = override(load_config("series"), changes | {"data.split_seed": seed})
        with tempfile.TemporaryDirectory() as folder:
            run = tide_jax.train(config, folder)
            scores.append((tide_jax.evaluate(run)["top1"], regression(run.open_task())))
    for name, each in zip(("TIDE", "Logistic regression"), np.transpose(scores), strict=True):
        print(f"{name}: {each.mean():.1%} ({', '.join(f'{x:.1%}' for x in each)})")


if __name__ == "__main__":
    main()
