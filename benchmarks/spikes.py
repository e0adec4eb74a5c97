"""Co-smoothing on recordings: the `spikes` recipe beside a GRU and a Poisson regression.

python -m benchmarks.spikes ex1_spikecounts.mat recording.nwb --seeds 42 43 44
python -m benchmarks.spikes ex1_spikecounts.mat --validate --set model.noise=0.2

A .mat file is in the form of DataHigh (Cowley et al., 2013). Every fourth neuron and every fifth
trial are held out. With --validate, the test trials are dropped, and every fifth of the rest is
scored. The regression chooses its smoothing and its penalty on those trials too.
"""

import argparse
import itertools
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.ndimage
import scipy.optimize
import scipy.signal

import tide_jax
from tide_jax.config import Config, load_config, override
from tide_jax.data.series.nwb import read_recording
from tide_jax.targets import Counts

Trials = list[np.ndarray]

_WIDTHS, _PENALTIES = (1, 2, 4, 8, 16), (1e-3, 1e-2, 1e-1)
MODELS: dict[str, dict[str, Any]] = {
    "circuit": {},
    "causal": {"model.future": 0},
    "GRU": {"model.kind": "benchmarks.gru:GRU", "optim.weight_decay": 3.0},
    "two-way GRU": {"model.kind": "benchmarks.gru:TwoWayGRU", "optim.weight_decay": 3.0},
}


def read(path: Path, config: Config) -> Trials:
    """Return each trial's counts as (bin, neuron)."""
    if path.suffix == ".nwb":
        return read_recording(path, config.data).trials
    width = int(config.data.bin_ms)
    spikes = [x["data"].T for x in scipy.io.loadmat(path, simplify_cells=True)["D"]]
    return [x[: len(x) // width * width].reshape(-1, width, x.shape[1]).sum(1) for x in spikes]


def split(trials: Trials) -> tuple[Trials, Trials]:
    """Set every fifth trial aside."""
    return [x for i, x in enumerate(trials) if i % 5], trials[::5]


def regression(train: Trials, test: Trials, width: float, penalty: float, causal: bool) -> float:
    """Return the bits per spike of a ridge Poisson regression on the other neurons' spikes."""
    is_held_out = np.arange(train[0].shape[1]) % 4 == 0

    def smoothed(x: np.ndarray) -> np.ndarray:
        if causal:
            return scipy.signal.lfilter([1], [1, -np.exp(-1 / width)], x, axis=0)
        return scipy.ndimage.gaussian_filter1d(x, width, axis=0)

    mean = np.concatenate(train)[:, ~is_held_out].mean(0)
    x, new_x = (
        np.concatenate([smoothed(t[:, ~is_held_out] - mean) for t in part])
        for part in (train, test)
    )
    y, new_y = (np.concatenate(part)[:, is_held_out].astype(float) for part in (train, test))
    x, new_x = (np.column_stack([each / x.std(), np.ones(len(each))]) for each in (x, new_x))
    base, shape = np.log(y.mean(0).clip(1e-5)), (x.shape[1], y.shape[1])

    def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
        weights = flat.reshape(shape)
        rates = np.exp(logs := (x @ weights + base).clip(max=20))
        shrunk = weights * (np.arange(len(weights)) < len(weights) - 1)[:, None]
        value = (rates - y * logs).sum() / len(x) + penalty * np.square(shrunk).sum() / 2
        return value, (x.T @ (rates - y) / len(x) + penalty * shrunk).ravel()

    found = scipy.optimize.minimize(objective, np.zeros(shape).ravel(), jac=True, method="L-BFGS-B")
    return Counts().scores(np.exp(new_x @ found.x.reshape(shape) + base), new_y)["bits_per_spike"]


def tuned_regression(train: Trials, test: Trials, causal: bool) -> float:
    """Choose the settings on a share of the training trials, and then score the test trials."""
    settings = itertools.product(_WIDTHS, _PENALTIES)
    best = max(settings, key=lambda x: regression(*split(train), x[0], x[1], causal))
    return regression(train, test, *best, causal)


def fitted(train: Trials, test: Trials, config: Config) -> float:
    """Return the bits per spike of a model's last checkpoint."""
    with tempfile.TemporaryDirectory() as folder:
        run = tide_jax.train(
            config, Path(folder, "run"), task=tide_jax.tasks.from_spikes(train, test)
        )
        return tide_jax.evaluate(run)["bits_per_spike"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--seeds", type=int, nargs="*", default=[42])
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--no-regression", action="store_true")
    parser.add_argument("--validate", action="store_true")
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    config, chosen = load_config("spikes"), dict(pair.split("=", 1) for pair in args.set)
    print(f"| Recording | {' | '.join(args.models)} | Regression on the past | And the future |")
    for path in args.files:
        train, test = split(read(path, config))
        train, test = split(train) if args.validate else (train, test)
        cells = [path.name]
        for changes in map(MODELS.__getitem__, args.models):
            configs = (override(config, changes | chosen | {"seed": seed}) for seed in args.seeds)
            cells.append(", ".join(f"{fitted(train, test, x):.3f}" for x in configs))
        cells += [
            f"{tuned_regression(train, test, causal):.3f}"
            for causal in (True, False)
            if not args.no_regression
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
