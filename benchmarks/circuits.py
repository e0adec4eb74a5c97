"""Score circuits of several cell types and of two areas, beside the recipes' own E and I.

    python -m benchmarks.circuits [--seeds 0 1 2]

Each has 100 neurons, and trains with its recipe unchanged. docs/notebooks/circuits.ipynb builds
the same two circuits.
"""

import argparse
import tempfile

import tide_jax
from tide_jax.circuit import Circuit, Population

CELL_TYPES = Circuit(
    [
        Population("E", 80, +1, tau=5),
        Population("PV", 8, -1, tau=2, readout=False),
        Population("SST", 6, -1, tau=6, input=False, readout=False),
        Population("VIP", 6, -1, tau=4, readout=False),
    ],
    {
        **{("E", "E"): 0.3, ("PV", "E"): 0.5, ("SST", "E"): 0.5, ("VIP", "E"): 0.5},
        **{("E", "PV"): 1, ("PV", "PV"): 1},
        **{("E", "SST"): 1, ("PV", "SST"): 1, ("VIP", "SST"): 1},
        ("SST", "VIP"): 1,
    },
)
TWO_AREAS = Circuit(
    [
        Population("E1", 40, +1, area="sensory", readout=False),
        Population("I1", 10, -1, area="sensory", readout=False),
        Population("E2", 40, +1, area="motor", input=False),
        Population("I2", 10, -1, area="motor", input=False, readout=False),
    ],
    {
        **{(x + n, y + n): 1 for x in "EI" for y in "EI" for n in "12"},
        **{("E2", "E1"): 0.5, ("I2", "E1"): 0.5, ("E1", "E2"): 0.2},
    },
)
ARMS = {"decision": {"E, PV, SST, VIP": CELL_TYPES}, "context": {"two areas": TWO_AREAS}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--recipes", nargs="+", default=list(ARMS), choices=ARMS)
    args = parser.parse_args()
    for recipe in args.recipes:
        for name, circuit in {"E and I": None, **ARMS[recipe]}.items():
            scores = []
            for seed in args.seeds:
                config = tide_jax.config.override(tide_jax.load_config(recipe), {"seed": seed})
                with tempfile.TemporaryDirectory() as folder:
                    run = tide_jax.train(config, folder, circuit=circuit)
                    scores.append(f"{tide_jax.evaluate(run)['top1_last']:.1%}")
            print(f"| `{recipe}` | {name} | {', '.join(scores)} |", flush=True)


if __name__ == "__main__":
    main()
