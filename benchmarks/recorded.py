"""Fit a simulated circuit under no light and a weak one, and predict five times that light.

python -m benchmarks.recorded --teachers 1 2 3 --models circuit "no Dale" GRU [--case unlit]

R² is of the change in each neuron's mean rate under each stimulus, while the light is on.
"""

import argparse
import json
import tempfile
import time
from typing import Any

import numpy as np

import tide_jax
from benchmarks.teachers import CURRENT, LIT, Teacher, protocol

WEAK, STRONG, REPEATS = 0.3, 1.5, 250
CASES: dict[str, dict[str, Any]] = {
    "stabilised": {},
    "unlit": {},
    "unstabilised": {"excitation": 0.6},
    "unlike": {"is_unlike_ours": True},
}
MODELS: dict[str, dict[str, Any]] = {
    "circuit": {},
    "no Dale": {"model.dale": False},
    "GRU": {"model.kind": "benchmarks.gru:GRU", "model.d_model": 64, "model.dropout": 0.0},
}
MODELS["GRU"] |= {"data.batch_size": 8, "train.steps": 3000, "optim.weight_decay": 10.0}


def r2(found: np.ndarray, truth: np.ndarray) -> float:
    """Return 1 − Σ(predicted − true)² / Σ true²."""
    return float(1 - np.square(found - truth).sum() / np.square(truth).sum())


def change(activity: np.ndarray) -> np.ndarray:
    """From (..., dark and then lit trials, bin, neuron) to (..., stimulus, neuron)."""
    dark, lit = np.split(activity[..., LIT, :].mean(-2), 2, -2)
    return lit - dark


def score(teacher: Teacher, is_lit: bool, model: str, changes: dict[str, Any]) -> str:
    """Return the cells of a table's row."""
    inputs, light = protocol([0, WEAK * is_lit], REPEATS)
    counts = np.random.default_rng(teacher.seed).poisson(teacher.rates(inputs, light))
    task = tide_jax.tasks.from_spikes(
        (counts, inputs), cell_types=teacher.cell_types, perturbations={"I": light}
    )
    new_inputs, new_light = protocol([0, STRONG])
    truth, start = change(teacher.rates(new_inputs, new_light)), time.perf_counter()
    config = tide_jax.config.override(tide_jax.load_config("recorded"), MODELS[model] | changes)
    with tempfile.TemporaryDirectory() as folder:
        run = tide_jax.train(config, f"{folder}/run", task=task)
    seconds = time.perf_counter() - start
    if model == "GRU":
        fits = run.predict(np.dstack([new_inputs, new_light])).values[None]
    else:  # With no light to fit, the circuit is told the mean current that the light gives.
        fits = run.simulate(
            new_inputs, {"I": new_light * (1 if is_lit else CURRENT)}, each_fit=True
        )
    each, is_i = change(fits), np.equal(teacher.cell_types, "I")
    found = change(np.median(fits, 0))
    seen = change(counts.reshape(-1, REPEATS, *counts.shape[1:]).mean(1)) * STRONG / WEAK
    within = (each.min(0) <= truth) & (truth <= each.max(0))
    return (
        f"{r2(found, truth):.3f} | {' '.join(f'{r2(x, truth):.2f}' for x in each)} "
        f"| {found[:, is_i].mean():+.2f}, {truth[:, is_i].mean():+.2f} | {within.mean():.0%} "
        f"| {f'{r2(seen, truth):.3f}' if is_lit else ''} | {seconds:.0f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--teachers", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--case", default="stabilised", choices=CASES)
    parser.add_argument("--set", type=json.loads, default={}, help='as {"train.steps": 3000}')
    args = parser.parse_args()
    print(
        "| Case | Teacher | Model | R² | Each fit | ΔI, and true | In spread | Seen, scaled | s |"
    )
    for seed in args.teachers:
        # A GRU knows nothing of an input that it has never had.
        for model in (x for x in args.models if (x, args.case) != ("GRU", "unlit")):
            cells = score(Teacher(seed, **CASES[args.case]), args.case != "unlit", model, args.set)
            print(f"| {args.case} | {seed} | {model} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
