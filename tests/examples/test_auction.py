import numpy as np

import tide_jax
from examples import auction
from tide_jax.evaluation import evaluate


def test_the_example_learns_what_needs_the_amounts(tmp_path, monkeypatch):
    short = tide_jax.config.override(tide_jax.load_config("demo"), {"train.steps": 250})
    monkeypatch.setattr(tide_jax, "load_config", {"demo": short}.get)
    run = auction.main(tmp_path)

    # Naming whoever bids most often is the best that ignores the amounts.
    drawn = [auction.auction(np.random.default_rng(seed)) for seed in range(1000)]
    assert np.mean([bids[:, :-1].sum(0).argmax() == winner for bids, winner in drawn]) < 0.4
    assert evaluate(run)["top1"] > 0.85

    circuit = run.variables["params"]["core"]["circuit"]
    assert all(np.min(circuit[f"w_{block}"]) >= 0 for block in ("ee", "ei", "ie", "ii"))
