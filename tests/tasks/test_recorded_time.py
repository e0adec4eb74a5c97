"""Time that was not observed is a gap, and no moment is on both sides of a split."""

import datetime

import numpy as np
import pynwb
import pytest

from tide_jax.config.data import DataConfig
from tide_jax.data.series.nwb import read_recording
from tide_jax.errors import TideError
from tide_jax.tasks import from_spikes
from tide_jax.tasks.opening import open_task
from tide_jax.tasks.summary import find_troubles

STARTS = 1.0 + np.arange(30)


def write(folder, trials=None, units=None, invalid=(), end=40, scale=1):
    """Four units fire once in every bin of 20 ms until `end`. Trials last half a second."""
    file = pynwb.NWBFile("made up", "id", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    trials, units = trials or {}, units or {}
    for name in trials:
        file.add_trial_column(name, name)
    for name in units.keys() - {"obs_intervals"}:
        file.add_unit_column(name, name)
    for i, start in enumerate(STARTS):
        file.add_trial(start, start + 0.5, **{name: x[i] for name, x in trials.items()})
    for i in range(4):
        times = scale * np.arange(0.01, end, 0.02)
        file.add_unit(spike_times=times, **{name: x[i] for name, x in units.items()})
    for interval in invalid:
        file.add_invalid_time_interval(*interval)
    with pynwb.NWBHDF5IO(folder / "a.nwb", "w") as io:
        io.write(file)
    return folder / "a.nwb"


def counts(path, **options):
    return np.stack(read_recording(path, DataConfig(**options)).trials)


def test_invalid_times_are_gaps_and_a_trial_within_them_is_left_out(tmp_path):
    found = counts(write(tmp_path, invalid=[(1.25, 2.9)]))
    assert len(found) == 29 and (found[1:] == 1).all()
    np.testing.assert_array_equal(found[0, :, 0], [1] * 12 + [np.nan] * 13)


def test_a_bin_counts_only_if_its_unit_was_observed_for_all_of_it(tmp_path):
    whole, none = np.array([[0.0, 40.0]]), np.zeros((0, 2))
    found = counts(write(tmp_path, units={"obs_intervals": [whole, [[0, 1.035]], none, whole]}))
    np.testing.assert_array_equal(np.isfinite(found).sum((0, 1)), [750, 1, 0, 750])


def test_bins_past_the_end_of_the_recording_are_gaps(tmp_path):
    found = counts(write(tmp_path, end=30.5), after_ms=900.0)
    assert np.nanmin(found) == 1 and np.isnan(found[-1, 25:]).all()


def test_an_event_at_time_0_means_that_the_trial_had_none(tmp_path, capsys):
    path = write(tmp_path, {"cue": np.where(STARTS == 20, 0, STARTS + 0.1)})
    assert counts(path, align="cue").shape == (29, 20, 4)
    assert "Leaving out 1 of 30 trials" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("scale", "bin_ms", "cause"), [(1000, 20.0, "milliseconds"), (1, 0.05, "bin_ms")]
)
def test_wrong_units_and_too_many_bins_are_refused(tmp_path, scale, bin_ms, cause):
    with pytest.raises(TideError, match=cause):
        counts(write(tmp_path, scale=scale), bin_ms=bin_ms)


def test_trials_that_overlap_are_split_in_time_with_room_between(tmp_path):
    task = open_task(DataConfig(name="spikes", dir=str(write(tmp_path)), after_ms=2000.0))
    # The last three trials begin at 28 s, so the one from 27 to 29 s goes to neither side.
    assert (len(task.train), len(task.test)) == (26, 3)


def test_the_files_own_held_out_units_and_split_are_the_defaults(tmp_path):
    trials = {"split": ["train"] * 20 + ["val"] * 7 + ["none"] * 3}
    path = write(tmp_path, trials, {"heldout": [False, True, True, False]})
    task = open_task(DataConfig(name="spikes", dir=str(path)))
    assert (len(task.train), len(task.test), task.info.held_out_neurons) == (20, 7, (1, 2))


def test_a_repeated_stimulus_with_other_spikes_is_no_copy():
    spikes = np.random.default_rng(0).poisson(1.0, (40, 10, 8))
    task = from_spikes((spikes, np.ones((40, 1, 1)) * np.arange(10)[:, None]))
    assert not find_troubles(task, thorough=True)
