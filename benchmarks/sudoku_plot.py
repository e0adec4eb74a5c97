"""Plot the share of each set that is solved against the ticks.

python -m benchmarks.sudoku_plot TICKS.json docs/images/sudoku.png

The file is what `benchmarks.sudoku_scores --json` writes.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.sudoku_scores import LIMITS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ticks", type=Path)
    parser.add_argument("picture", type=Path)
    args = parser.parse_args()
    figure = Figure((6, 3.4), layout="constrained")
    axes, limits = figure.subplots(), np.geomspace(10, LIMITS[-1], 400)
    by_set = json.loads(args.ticks.read_text())
    for name in sorted(by_set, key=lambda name: np.median(by_set[name])):
        solved = np.less_equal.outer(by_set[name], limits).mean(0)
        axes.semilogx(limits, 100 * solved, label=f"{name} ({len(by_set[name]):,})")
    axes.set(xlabel="Ticks", ylabel="Puzzles solved (%)", xlim=limits[[0, -1]], ylim=(0, 101))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(args.picture, dpi=120)


if __name__ == "__main__":
    main()
