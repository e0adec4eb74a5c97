"""Decode a rat's position from the rates that `spikes` infers, beside smoothed spikes.

python -m benchmarks.linear_track FOLDER --seeds 42 43 44 [--share 0.8] [--set model.future=0]

The folder holds nelpy's linear-track example: CA1 spikes with no trials, and the tracked position.
The last fifth of the time on the track is scored. To choose settings, use only the first
--share of that time, whose last fifth is then scored.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pynapple as nap
import scipy.io

import tide_jax

_TRACKED = np.dtype([("time", "<u4"), ("x", "<u2"), ("others", "<u2", 3)])
_CLOCK, _SECONDS_ON_TRACK = 30_000, (30, 930)


def read(folder: Path, share: float) -> tuple[Any, Any]:
    """Return the spikes and the position in the first `share` of the time on the track."""
    content = (folder / "trajectory.videoPositionTracking").read_bytes()
    tracked = np.frombuffer(content.partition(b"<End settings>\n")[2], _TRACKED)
    times, (first, last) = tracked["time"] / _CLOCK, _SECONDS_ON_TRACK
    epoch = nap.IntervalSet(times[0] + first, times[0] + first + share * (last - first))
    tetrodes = scipy.io.loadmat(folder / "spikes.mat", squeeze_me=True, struct_as_record=False)
    units = [x for tetrode in tetrodes["spikes"] for x in np.ravel(tetrode) if hasattr(x, "time")]
    trains = [nap.Ts(np.atleast_1d(x.time)) for x in units if np.size(x.time)]
    spikes = nap.TsGroup(dict(enumerate(trains)), time_support=epoch)
    return spikes[spikes.rates > 0], nap.Tsd(times, tracked["x"].astype(float))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[42])
    parser.add_argument("--share", type=float, default=1.0)
    parser.add_argument("--bin-ms", type=float, default=250)
    parser.add_argument("--window", type=int, default=50)
    parser.add_argument("--every-fourth", action="store_true", help="hold those neurons out")
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    spikes, position = read(args.folder, args.share)
    # Smoothing reads every neuron, so the circuit is denied only the quietest.
    held_out = None if args.every_fourth else [int(np.argmin(spikes.rates))]
    task = tide_jax.tasks.from_spikes(
        spikes,
        behaviour=position,
        bin_ms=args.bin_ms,
        window=args.window,
        held_out_neurons=held_out,
    )
    for seed in args.seeds:
        changes = dict(pair.split("=", 1) for pair in args.set) | {"seed": seed}
        with tempfile.TemporaryDirectory() as folder:
            config = tide_jax.config.override(tide_jax.load_config("spikes"), changes)
            scores = tide_jax.evaluate(tide_jax.train(config, Path(folder, "run"), task=task))
        shown = ("behaviour_r2", "behaviour_r2_smoothed")
        print(f"{len(spikes)} units, seed {seed}:", *(f"{x} {scores[x]:.3f}" for x in shown))


if __name__ == "__main__":
    main()
