"""TIDE on a problem of your own: who made the highest of six bids?

python examples/auction.py
"""

import numpy as np

import tide_jax

BIDDERS, BIDS = 8, 6


def auction(random: np.random.Generator) -> tuple[np.ndarray, int]:
    """Return a row for each bid (who made it, one-hot, and how much), and the winner."""
    bidders, amounts = random.integers(BIDDERS, size=BIDS), random.uniform(size=BIDS)
    return np.column_stack([np.eye(BIDDERS)[bidders], amounts]), bidders[amounts.argmax()]


def main(workdir: str = "runs/auction") -> tide_jax.Run:
    """Train the demo's model on auctions, with four ticks."""
    config = tide_jax.config.override(tide_jax.load_config("demo"), {"model.ticks": 4})
    return tide_jax.train(config, workdir, task=tide_jax.tasks.from_function(auction))


if __name__ == "__main__":
    print(f"The winner is named in {tide_jax.evaluate(main())['top1']:.1%} of new auctions.")
