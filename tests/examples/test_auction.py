import jax
import numpy as np

from examples import auction


def test_the_core_learns_from_tokens_that_are_not_images():
    variables, accuracy = auction.train()

    # Naming whoever bids most often is the best that ignores the amounts.
    bidders, _, winners = jax.jit(auction.draw_auctions, static_argnums=1)(jax.random.key(1), 2000)
    keenest = [np.bincount(row).argmax() for row in np.asarray(bidders)]
    assert np.mean(keenest == np.asarray(winners)) < 0.4
    assert accuracy > 0.85

    circuit = variables["params"]["TIDECore_0"]["circuit"]
    assert all(np.min(circuit[f"w_{block}"]) >= 0 for block in ("ee", "ei", "ie", "ii"))
