"""Fitting a circuit to spikes: what it may read, what it learns, and NWB files."""

import datetime
import json

import jax
import numpy as np
import pynwb
import pytest

import tide_jax
from tide_jax.analysis import Silence, analyze, experiment, fixed_points, record
from tide_jax.cli import main
from tide_jax.config import load_config, override
from tide_jax.config.data import DataConfig
from tide_jax.data.series.nwb import read_recording
from tide_jax.errors import TideError
from tide_jax.targets import Counts
from tide_jax.tasks import from_spikes
from tide_jax.tasks.opening import open_task

HELD_OUT = [0, 4, 8]
CHANGES = {"model.d_model": 20, "train.steps": 150, "optim.warmup_steps": 10, "optim.lr": 0.02}
CONFIG = override(load_config("spikes"), CHANGES | {"optim.weight_decay": 0.01})


def rates_and_counts(trials, seed):
    """In each trial, one factor raises half of 12 neurons and lowers the others."""
    random = np.random.default_rng(seed)
    rates = np.exp(random.uniform(-1, 1, (trials, 1, 1)) * np.tile(np.repeat([1, -1], 6), (14, 1)))
    return rates, random.poisson(rates)


def cut(trials):
    return [x[: 10 + i % 5] for i, x in enumerate(trials)]


TRAIN, (RATES, TEST) = cut(rates_and_counts(120, 0)[1]), map(cut, rates_and_counts(30, 1))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return tide_jax.train(CONFIG, tmp_path_factory.mktemp("spikes"), task=from_spikes(TRAIN, TEST))


def test_the_score_is_of_held_out_neurons_and_nears_that_of_the_true_rates(run):
    def score(rates):
        return Counts().scores(np.vstack(rates)[:, HELD_OUT], np.vstack(TEST)[:, HELD_OUT])

    ours = tide_jax.evaluate(run)["bits_per_spike"]
    assert ours == pytest.approx(score(run.predict(TEST).values)["bits_per_spike"], abs=1e-4)
    assert 0.7 < ours / score(RATES)["bits_per_spike"] < 1.05


@pytest.mark.parametrize("stand_in", [np.nan, 99])
def test_a_stored_run_never_reads_a_held_out_neuron(run, stand_in):
    changed = [np.where(np.isin(range(12), HELD_OUT), stand_in, x) for x in TEST]
    found = tide_jax.load(run.workdir.path).predict(changed).values
    np.testing.assert_array_equal(np.vstack(found), np.vstack(run.predict(TEST).values))
    changed[0][:, 1] += 3
    assert (run.predict(changed).values[0] != found[0]).any()


def test_the_test_trials_have_no_hand_in_the_weights(run, tmp_path):
    other = tide_jax.train(CONFIG, tmp_path, task=from_spikes(TRAIN, [3 * x for x in TEST]))
    jax.tree.map(np.testing.assert_array_equal, other.variables, run.variables)


@pytest.mark.parametrize("share", [0.0, 0.2])
def test_training_grades_no_neuron_that_it_shows(share):
    task = open_task(DataConfig(validation_share=share), given=from_spikes(TRAIN, TEST))
    graded = set()
    for position in range(20):
        given, labels = task.train.training_example(0, position)
        is_graded = ~np.isnan(labels[0])
        assert is_graded[HELD_OUT].all()
        np.testing.assert_allclose(task.info.normalise(given)[:, is_graded], 0, atol=1e-6)
        graded |= set(np.flatnonzero(is_graded))
    assert graded == set(range(12))


def test_a_run_refuses_a_task_that_scores_neurons_which_it_reads(run):
    with pytest.raises(TideError, match="held_out_neurons"):
        tide_jax.train(CONFIG, run.workdir.path, task=from_spikes(TRAIN, held_out_neurons=[1]))


def test_the_fitted_circuit_can_be_taken_apart(run):
    trials = np.stack([x[:10] for x in TEST])
    assert experiment(run, trials, None, [Silence("I")])["changed"] > 0.01
    assert analyze(run, TEST)["lds"]["lambda_max"] > 0
    sections = {section.title: section for section in run.report().sections}
    assert set(sections["Spikes and rates"].figures) == {"rasters", "trajectories"}


def test_a_fixed_point_is_still_under_the_trials_mean_current(run):
    current = record(run, TEST[:1], names=("rates", "inputs"))["inputs"].mean((0, 1))
    [rates, *_] = [point.rates for point in fixed_points(run, TEST[:1]) if point.is_fixed]
    np.testing.assert_allclose((run.weights @ rates + current).clip(0), rates, atol=1e-3)


def test_a_causal_circuits_long_trial_of_mean_counts_ends_at_the_fixed_point(run, tmp_path):
    run = tide_jax.train(override(CONFIG, {"model.future": 0}), tmp_path, task=run.task)
    mean = np.concatenate(TEST).mean(0)
    reached = record(run, np.tile(mean, (1, 400, 1)))["rates"][-1, 0]
    gaps = [np.abs(point.rates - reached).max() for point in fixed_points(run) if point.is_fixed]
    assert min(gaps) < 1e-3


def test_recorded_rates_are_drawn_by_trial_or_by_label(run):
    rates = record(run, TEST)["rates"]
    labels = np.resize(["left", "right"], len(TEST))
    by_trial, by_label = (tide_jax.plots.trajectories(rates, (), x) for x in (None, labels))
    assert len(by_trial.axes[0].lines) == 8
    assert [line.get_label() for line in by_label.axes[0].lines] == ["left", "right"]
    with pytest.raises(TideError, match="one label for each"):
        tide_jax.plots.trajectories(rates, condition=labels[1:])


def test_task_inputs_follow_the_neurons_and_are_not_graded():
    cues = [np.full((len(x), 2), -0.5) for x in TRAIN]
    task = from_spikes((TRAIN, cues))
    given, labels = task.train.training_example(0, 0)
    assert (given[:, 12:] == -0.5).all() and (given.shape[1], labels.shape[1]) == (14, 12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"train": np.full((9, 4, 3), 0.5)}, "not rates"),
        ({"train": np.ones((9, 4))}, r"\(bin, column\)"),
        ({"train": (TRAIN, TEST)}, "a row for each bin"),
        ({"train": TRAIN, "test": np.ones((2, 4, 5))}, "12 neurons"),
        ({"train": TRAIN, "held_out_neurons": [12]}, "0 to 11"),
        ({"train": TRAIN, "held_out_neurons": range(12)}, "not all"),
    ],
)
def test_mistakes_are_named(arguments, cause):
    with pytest.raises(TideError, match=cause):
        from_spikes(**arguments)


def read_trials(path, config):
    return read_recording(path, config).trials


def write_nwb(path, *, stop=0.2, relative=False):
    """Six trials, a second apart. Unit 0 fires twice in each, and 1 is observed only at first."""
    file = pynwb.NWBFile("made up", "id", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    file.add_trial_column("cue", "the cue")
    starts = 100.1 + np.arange(6)
    for start in starts:
        file.add_trial(start, start + stop, cue=0.1 + (0 if relative else start))
    file.add_unit(spike_times=np.r_[starts + 0.11, starts + 0.04], obs_intervals=[[0.0, 200.0]])
    file.add_unit(spike_times=starts[:1] + 0.01, obs_intervals=[[100.0, 100.2]])
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file)
    return path


def test_unsorted_spikes_fall_in_their_bins_and_unobserved_bins_are_gaps(tmp_path):
    trials = np.array(read_trials(write_nwb(tmp_path / "a.nwb"), DataConfig()))
    assert (trials[..., 0] == [0, 0, 1, 0, 0, 1, 0, 0, 0, 0]).all()
    np.testing.assert_array_equal(trials[0, :, 1], [1, 0, 0, 0, 0] + [np.nan] * 5)
    assert np.isnan(trials[1:, :, 1]).all()


@pytest.mark.parametrize("relative", [False, True])
def test_trials_align_to_an_event_on_either_clock(tmp_path, capsys, relative):
    path = write_nwb(tmp_path / "a.nwb", relative=relative)
    trials = np.array(read_trials(path, DataConfig(align="cue", before_ms=60.0, after_ms=40.0)))
    assert (trials[..., 0] == [1, 0, 0, 1, 0]).all()
    assert ("trial's start" in capsys.readouterr().err) == relative


def test_a_trial_without_a_stop_lasts_until_the_next(tmp_path, capsys):
    trials = read_trials(write_nwb(tmp_path / "a.nwb", stop=np.nan), DataConfig())
    assert list(map(len, trials)) == [50] * 6
    assert "no stop_time" in capsys.readouterr().err


def test_a_wrong_event_or_file_is_named(tmp_path):
    with pytest.raises(TideError, match=r"no 'cues'.*cue"):
        read_trials(write_nwb(tmp_path / "a.nwb"), DataConfig(align="cues"))
    (tmp_path / "b.nwb").write_text("text")
    with pytest.raises(TideError, match="cannot be read as NWB"):
        read_trials(tmp_path / "b.nwb", DataConfig())


def test_the_commands_take_an_nwb_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_nwb(tmp_path / "a.nwb")
    short = ["--config.train.steps=2", "--config.optim.warmup_steps=1", "--config.model.d_model=10"]
    assert main(["data", "a.nwb"]) == 0
    assert main(["train", "--config=spikes", "--config.data.dir=a.nwb", *short]) == 0
    capsys.readouterr()
    assert main(["predict", "--workdir=runs/spikes", "a.nwb", "--json"]) == 0
    assert np.shape([row["value"] for row in json.loads(capsys.readouterr().out)]) == (6, 10, 2)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_rates_that_have_run_away_score_as_badly_as_can_be():
    assert Counts().scores(np.full((2, 1), np.inf), np.ones((2, 1)))["bits_per_spike"] == -np.inf
