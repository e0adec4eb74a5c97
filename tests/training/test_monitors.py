import math

import numpy as np

from tide_jax.training.meter import Meter
from tide_jax.training.monitors import Monitors


def warned_at(key, values):
    monitors = Monitors()
    return [index for index, value in enumerate(values) if monitors.check({key: value})]


def test_a_collapse_is_named_once_each_time():
    assert warned_at("stability/active_i", [0.5, 0, 0, 0.4, 0.001]) == [1, 4]
    assert "inhibitory" in Monitors().check({"stability/active_i": 0})[0]


def test_only_a_sustained_rise_of_a_cross_block_is_reported():
    assert warned_at("stability/sigma_ei", [1] * 10 + [2] * 5) == [12]
    assert warned_at("stability/sigma_ei", [1] * 10 + [9, 9, 1, 9, 1]) == []
    assert warned_at("stability/sigma_ie", np.linspace(1, 2, 50)) == []


def test_a_cross_block_that_recovers_from_a_dip_is_not_reported():
    dip = [0.5] + [0.1] * 10
    assert warned_at("stability/sigma_ie", dip + [0.3] * 5) == []
    assert warned_at("stability/sigma_ie", dip + [0.6] * 5) == [13]


def test_means_leave_out_skipped_steps():
    def row(meter, steps):
        for loss, skipped in steps:
            values = {"train/loss": loss, "train/skipped": skipped, "train/lr": 0.1}
            meter.add({name: np.asarray(value) for name, value in values.items()})
        return meter.row()["train/loss"], meter.streak

    meter = Meter()
    assert row(meter, [(1, 0), (math.nan, 1), (3, 1), (math.inf, 2)]) == (2, 1)
    loss, streak = row(meter, [(math.nan, 3)])
    assert math.isnan(loss)
    assert streak == 2
