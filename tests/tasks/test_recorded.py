"""Circuits of recorded neurons, and recordings as people have them."""

import dataclasses
import datetime
import json

import numpy as np
import pynapple as nap
import pynwb
import pytest

import tide_jax
from tide_jax.analysis import Silence, analyze, effect, fixed_points, isn_test, record
from tide_jax.cli import main
from tide_jax.errors import TideError
from tide_jax.evaluation.spike_scores import decoded
from tide_jax.tasks import Session, from_spikes

TYPES = ["I", "E", "E", "PV", "E", "E"]
SIGNS = np.array([-1, 1, 1, -1, 1, 1])
WEIGHTS = np.where(SIGNS > 0, np.where(SIGNS > 0, 0.5, 0.6)[:, None], -0.9)


def true_rates(inputs, light):
    """An inhibition-stabilised circuit that rests at a rate of 2."""
    rates, found = np.full((len(inputs), 6), 2.0), []
    for stimulus, power in zip(inputs.swapaxes(0, 1), light.T, strict=True):
        h = (
            (rates - 2) @ WEIGHTS.T
            + 2
            + stimulus * np.linspace(0, 1, 6)
            + np.outer(power, SIGNS < 0)
        )
        found.append(rates := rates + (h.clip(0) - rates) / np.where(SIGNS > 0, 6, 3))
    return np.stack(found, 1)


def protocol(power, trials=40):
    inputs, light = np.zeros((trials, 40, 1)), np.zeros((trials, 40))
    inputs[::2, 4:], light[trials // 2 :, 10:] = 0.5, power
    return inputs, light


INPUTS, LIGHT = protocol(0.3)
RATES = true_rates(INPUTS, LIGHT)
COUNTS = np.random.default_rng(0).poisson(RATES)


def fit(workdir, task, steps, **changes):
    changes |= {"train.steps": steps, "optim.warmup_steps": 1, "optim.lr": 0.01}
    changes |= {"model.recorded.hidden": 2, "model.recorded.fits": 3, "data.batch_size": 16}
    return tide_jax.train(
        tide_jax.config.override(tide_jax.load_config("recorded"), changes), workdir, task=task
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    known = {"cell_types": TYPES, "names": list("abcdfg"), "conditions": LIGHT.max(1)}
    task = from_spikes((RATES, INPUTS), perturbations={"I": LIGHT}, **known)
    return fit(tmp_path_factory.mktemp("recorded"), task, 1000)


def test_it_predicts_a_stronger_light_with_the_paradoxical_sign(run):
    inputs, light = protocol(0.9, 4)
    truth = (true_rates(inputs, light) - true_rates(inputs, 0 * light))[light > 0].mean(0)
    stored = tide_jax.load(run.workdir.path)
    found = effect(stored, inputs, {"I": light})
    assert 1 - np.square(found.change - truth).sum() / np.square(truth).sum() > 0.95
    assert (truth[SIGNS < 0] < 0).all() and (found.spread[:, SIGNS < 0] < 0).all()
    np.testing.assert_allclose(stored.simulate(INPUTS, {"I": LIGHT}), RATES, atol=0.1)
    np.testing.assert_allclose(stored.simulate(INPUTS), stored.predict(INPUTS).values, atol=1e-5)


def test_each_neuron_keeps_its_sign_and_is_analysed_by_its_name(run):
    names, weights = run.circuit.neurons.names, run.weights
    for name, sign in zip("abcdfg", SIGNS, strict=True):
        assert (sign * weights[:, names.index(name)] >= 0).all()
    silenced = record(run, INPUTS[:1], [Silence("b"), Silence(["a", "g"])])["values"]
    assert (np.abs(silenced[-1, 0]) < 1e-5).tolist() == [True, True, False, False, False, True]
    assert (record(run, INPUTS[:1], [Silence("PV")])["values"][..., 3] < 1e-5).all()
    assert isn_test(run, INPUTS[:2])["response"] < 1
    assert "lds" in analyze(run) and fixed_points(run)
    assert "Predictions" in run.report().page()


def test_the_scores_have_trial_averages_and_conditions(run):
    scores = tide_jax.evaluate(run)
    assert scores["average_r2"] > 0.95
    assert [x["condition"] for x in scores["by_condition"]] == ["0.0", "0.3"]


def test_fits_that_disagree_about_a_sign_say_so(run, caplog):
    params = dict(run.variables["params"])
    params["gains"] = params["gains"].at[0].multiply(-1)
    torn = dataclasses.replace(run, variables={**run.variables, "params": params})
    assert effect(torn, INPUTS, {"I": LIGHT}, by_group=True).is_disputed.all()
    assert "disagree about the sign of the change in E" in caplog.text


def test_a_perturbation_that_was_never_fitted_is_a_current_in_the_recordings_units(run, caplog):
    change = run.simulate(INPUTS[:1], {"c": 0.6}) - run.simulate(INPUTS[:1])
    np.testing.assert_allclose(
        change[0, 0], 0.6 / 6 * np.eye(6)[2], atol=1e-4
    )  # One step, at τ = 6.
    assert "No fitted trial perturbs c" in caplog.text
    with pytest.raises(TideError, match=r"shape \(3,\), and the inputs have 40 trials of 40 bins"):
        run.simulate(INPUTS, {"I": np.ones(3)})


def test_an_unknown_neuron_gets_the_sign_of_its_effect_and_absent_connections_stay_absent(tmp_path):
    random = np.random.default_rng(0)
    inputs = random.normal(size=(60, 20, 2)).cumsum(1) / 6
    rates, found = np.full((60, 3), 3.0), []
    for u in inputs.swapaxes(0, 1):  # Neuron 0 inhibits neuron 2, and neuron 1 excites it.
        h = 3 + np.column_stack([u, rates[:, 1] - rates[:, 0]])
        found.append(rates := rates + (h - rates) / 6)
    known = {"cell_types": [None, "?", "E"], "connections": [[0, 0, 0], [0, 0, 0], [1, 1, 0]]}
    task = from_spikes((np.stack(found, 1), inputs), **known)
    changes = {"model.recorded.hidden": 0, "train.steps": 900, "optim.lr": 0.02}
    config = tide_jax.config.override(tide_jax.load_config("recorded"), changes)
    tide_jax.train(config, tmp_path, task=task)
    run = tide_jax.train(
        tide_jax.config.override(config, {"train.steps": 901}), tmp_path, task=task
    )
    assert (run.info.signs, run.info.is_inferred) == ((-1, 1, 1), (True, True, False))
    assert [x.name for x in run.circuit.populations] == ["E_inferred", "E_recorded", "I_inferred"]
    order = [run.circuit.neurons.names.index(f"n{i}") for i in range(3)]
    assert np.sign(run.weights[np.ix_(order, order)]).tolist() == [[0, 0, 0], [0, 0, 0], [-1, 1, 0]]


def test_sessions_with_other_neurons_share_one_circuit_of_calcium(tmp_path):
    traces = 50 * RATES - 300
    for t in range(1, 40):
        traces[:, t] += 0.8 * (traces[:, t - 1] - traces[:, t])
    sessions = [
        Session(traces[..., own], INPUTS, {"I": LIGHT}, cell_types=TYPES[own], areas=[area] * 3)
        for own, area in ((slice(3), "V1"), (slice(3, 6), "LM"))
    ]
    run = fit(tmp_path, from_spikes(sessions, measure="calcium"), 500)
    assert run.info.names == ("s0_n0", "s0_n1", "s0_n2", "s1_n0", "s1_n1", "s1_n2")
    errors = run.simulate(INPUTS, {"I": LIGHT}) - traces
    assert np.square(errors).sum() < 0.1 * np.square(traces - traces.mean((0, 1))).sum()
    assert {"V1", "LM", "PV"} <= set(run.circuit.neurons.groups)


def test_a_recording_without_trials_is_split_by_time_and_pynapple_gives_the_same():
    counts, times = COUNTS.reshape(-1, 6)[:430], 7 + (np.arange(430) + 0.5) / 50
    epoch = nap.IntervalSet(7, 7 + 430 / 50)
    trains = {10 * i: nap.Ts(np.repeat(times, x)) for i, x in enumerate(counts.T)}
    group = nap.TsGroup(trains, time_support=epoch, metadata={"kind": TYPES})
    timed = from_spikes(
        group, cell_types="kind", behaviour=nap.Tsd(times, times), bin_ms=20, window=40
    )
    plain = from_spikes(counts, window=40)
    for task in (timed, plain):
        np.testing.assert_array_equal(task.train.inputs, counts[:320].reshape(8, 40, 6))
        np.testing.assert_array_equal(task.test.inputs, counts[320:400].reshape(2, 40, 6))
    assert timed.recording.known[::3] == (("n0", "n10", "n20", "n30", "n40", "n50"), tuple(SIGNS))
    np.testing.assert_allclose(timed.recording.splits["test"][0].behaviour[:, 0], times[320:360])
    frames = from_spikes(nap.TsdFrame(times, counts - 0.5), measure="calcium", window=40)
    np.testing.assert_array_equal(frames.test[1][1], counts[360:400] - 0.5)


def test_decoding_explains_what_is_linear_in_the_rates_and_no_more():
    x, noise = np.random.default_rng(0).normal(size=(2, 4000, 3))
    y = x[:, :1] + noise[:, :1]  # Half of its variance can be explained.
    assert decoded([x[:2000]], [x[2000:]], [y[:2000]], [y[2000:]]) == pytest.approx(0.5, abs=0.04)


def test_an_nwb_file_without_trials_trains_with_its_types_and_areas(tmp_path, capsys):
    file = pynwb.NWBFile("made up", "x", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    for name in ("kind", "region"):
        file.add_unit_column(name, name)
    random = np.random.default_rng(0)
    for kind in ("PT", "FS", "PT"):
        file.add_unit(spike_times=np.sort(random.uniform(0, 9, 200)), kind=kind, region="ALM")
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
        io.write(file)
    options = {"data.dir": tmp_path / "a.nwb", "data.after_ms": 400, "train.steps": 2}
    options |= {"data.type_column": "kind", "data.area_column": "region"}
    command = ["train", "--config=recorded", f"--workdir={tmp_path}/run"]
    command += [f"--config.{key}={value}" for key, value in options.items()]
    assert main(command) == 2
    assert "data.signs=PT:+1" in capsys.readouterr().err
    assert main([*command, "--config.data.signs=PT:+1,FS:-1"]) == 0
    capsys.readouterr()
    assert main(["eval", f"--workdir={tmp_path}/run", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["examples"] == 4
    run = tide_jax.load(tmp_path / "run")
    assert (run.info.signs, run.info.areas) == ((1, -1, 1), ("ALM",) * 3)
    assert run.simulate(None).shape == (1, 20, 3)


def test_other_activity_does_not_resume_a_run(run):
    known = {"cell_types": TYPES, "names": list("abcdfg")}
    with pytest.raises(TideError, match="training data differ"):
        fit(
            run.workdir.path,
            from_spikes((RATES + 1, INPUTS), perturbations={"I": LIGHT}, **known),
            1001,
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cell_types": TYPES[:5]}, "5 cell_types for 6 neurons"),
        ({"cell_types": ["Chandelier"] * 6}, "Chandelier excitatory or inhibitory"),
        ({"perturbations": {"I": LIGHT[:, :30]}}, "40 trials of 30 bins.* 40 trials of 40 bins"),
        ({"perturbations": {"SST": LIGHT}, "cell_types": TYPES}, "None of the 6 neurons is 'SST'"),
        ({"perturbations": {"I": LIGHT}, "test": (COUNTS, INPUTS)}, "how the test trials"),
        ({"connections": np.ones((5, 5))}, r"\(5, 5\), and there are 6 neurons"),
        ({"conditions": [0, 1]}, "2 conditions .* 40 trials"),
        ({"window": 10}, "have trials"),
    ],
)
def test_inputs_that_do_not_fit_together_are_refused_with_both_sizes(arguments, message):
    with pytest.raises(TideError, match=message):
        from_spikes((COUNTS, INPUTS), **arguments)
