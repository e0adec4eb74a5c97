"""The bare form, its wiring, and the instruments for trials, on the shipped decision model."""

import json

import jax
import numpy as np
import pytest

import tide_jax
from tide_jax import TideError, analysis, plots
from tide_jax.analysis.findings import choices
from tide_jax.cli import main
from tide_jax.config import override


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return tide_jax.load_pretrained(tmp_path_factory.mktemp("decision"), name="decision")


@pytest.fixture(scope="module")
def observed(run):
    return analysis.behaviour(run)


def test_the_bare_form_is_the_wilson_cowan_circuit(run, observed):
    core, weights = jax.device_get(run.variables["params"]["core"]), run.weights
    rates = np.concatenate([core["first_rates_e"], core["first_rates_i"]])
    for seen in observed.inputs[0]:
        currents = weights @ rates + seen @ core["circuit"]["w_in"] + core["circuit"]["bias"]
        rates = rates + (np.maximum(currents, 0) - rates) / 5
    readout = core["head"]["classifier"]
    logits = run.predict(observed.inputs[:1]).logits[-1, 0]
    np.testing.assert_allclose(logits, rates[:80] @ readout["kernel"] + readout["bias"], atol=1e-3)


def test_it_is_certified_and_chooses_nearly_as_the_ideal_observer(run, observed):
    weights = run.weights
    assert np.linalg.eigvalsh(weights + weights.T)[-1] < 2
    assert observed.accuracy > np.mean(observed.ideal == observed.target) - 0.03
    shares = observed.summary()["psychometric"]["mean"]
    assert shares[0] < 0.05 < 0.95 < shares[-1]


def test_noise_follows_its_seed_and_has_its_size(run, observed):
    def currents(seed):
        return analysis.record(run, observed.inputs[:256], noise_seed=seed)["currents"][0]

    noise = currents(1) - currents(None)
    assert noise.std() == pytest.approx(0.02 * np.sqrt(2 * 5), rel=0.03)
    assert len(np.unique(noise[:, 0])) == 256
    np.testing.assert_array_equal(currents(1), currents(1))


def test_the_fixed_point_is_where_the_model_ends_up_and_at_the_rate_of_its_eigenvalue(
    run, observed
):
    (point,) = (x for x in analysis.fixed_points(run, observed) if x.is_fixed)
    long = tide_jax.load(run.workdir.path, overrides={"model.ticks": 1500})
    rates = analysis.record(long, observed.inputs[:1, [31] * 1500], names=["rates"])["rates"][:, 0]
    assert point.is_stable
    np.testing.assert_allclose(rates[-1], point.rates, atol=1e-3 * point.rates.max())
    distance = np.linalg.norm(rates[[120, 160]] - point.rates, axis=-1)
    slowest = np.abs(1 + point.eigenvalues).max()
    assert np.log(distance[1] / distance[0]) / 40 == pytest.approx(np.log(slowest), rel=0.25)


def test_silencing_i_in_the_delay_shows_in_the_curves(run, capsys):
    assert main(["analyze", f"--workdir={run.workdir.path}", "--silence=I@27-32", "--json"]) == 0
    before, after = map(json.loads(capsys.readouterr().out)["behaviour"].get, ("before", "after"))
    shift = np.subtract(after["response_ticks"]["mean"], before["response_ticks"]["mean"])
    assert shift.min() > 1
    assert after["psychometric"]["levels"] == before["psychometric"]["levels"]


def test_the_plots_show_what_was_observed(run, observed):
    (axes,) = plots.psychometric(observed).axes
    strongest = observed.conditions["coherence"] == 0.512
    assert axes.lines[0].get_ydata()[-1] == np.mean(observed.choice[strongest] == 2)
    wanted = {"psychometric", "chronometric", "rates", "trajectories"}
    assert wanted <= run.report().figures.keys()


def test_other_runs_are_told_what_they_lack(trained_workdir, observed):
    pictures = tide_jax.load(trained_workdir)
    with pytest.raises(TideError, match="measured on trials"):
        analysis.behaviour(pictures)
    with pytest.raises(TideError, match="bare form"):
        analysis.fixed_points(pictures, observed)


def test_masks_hold_through_training(tmp_path):
    wanted = np.random.default_rng(0).random((30, 30)) < 0.7
    changes = {"model.d_model": 30, "model.density": (0.5, 1, 1, 0), "train.steps": 20}
    changes |= {"model.connectivity": str(tmp_path / "mask.npy"), "optim.warmup_steps": 2}
    config = override(tide_jax.load_config("decision"), changes | {"data.batch_size": 16})
    np.save(tmp_path / "mask.npy", wanted[1:])
    with pytest.raises(TideError, match=r"shape \(30, 30\)"):
        tide_jax.train(config, tmp_path / "run")
    np.save(tmp_path / "mask.npy", wanted)
    exists = tide_jax.train(config, tmp_path / "run").weights != 0
    assert not (exists[~wanted].any() or exists.diagonal().any() or exists[24:, 24:].any())
    assert 0.2 < exists[:24, :24].mean() < 0.45 < exists[24:, :24].mean()


@pytest.mark.parametrize("density", [1.0, 0.3])
def test_balanced_weights_have_the_radius_asked_for(density):
    changes = {"model.d_model": 500, "model.density": (density,) * 4, "model.recurrent_radius": 1.5}
    circuit = tide_jax.build_model(override(tide_jax.load_config("decision"), changes), 3).blueprint
    weights = np.asarray(circuit.init_with_output(jax.random.key(0), method="weights")[0])
    assert abs(weights.sum(1).mean()) < 0.02 * np.abs(weights).sum(1).mean()
    assert np.quantile(np.abs(np.linalg.eigvals(weights)), 0.98) == pytest.approx(1.5, rel=0.15)


def test_a_connectivity_file_keeps_the_radius_asked_for(tmp_path):
    np.save(tmp_path / "mask.npy", np.random.default_rng(0).random((500, 500)) < 0.1)
    changes = {"model.d_model": 500, "model.recurrent_radius": 1.0, "data.batch_size": 4}
    changes |= {"model.connectivity": tmp_path / "mask.npy", "train.steps": 1, "optim.lr": 1e-9}
    changes |= {"loss.lds_weight": 0, "train.eval_examples": 4}
    run = tide_jax.train(override(tide_jax.load_config("decision"), changes), tmp_path / "run")
    assert np.quantile(np.abs(np.linalg.eigvals(run.weights)), 0.98) == pytest.approx(1, rel=0.15)


def test_a_stream_that_the_model_lacks_is_refused_and_the_pathway_can_be_cut(run, capsys):
    flags = ["analyze", f"--workdir={run.workdir.path}", "--examples=64", "--json"]
    assert main([*flags, "--silence=EE"]) == 2
    assert "--cut=E-to-E" in capsys.readouterr().err
    assert main([*flags, "--cut=E-to-E"]) == 0
    assert json.loads(capsys.readouterr().out)["changed"] > 0.02


def test_a_level_with_no_choices_has_no_response_time():
    before = {"response_ticks": {"condition": "coherence", "levels": [-1, 1], "mean": [2.0, 3.0]}}
    after = {"response_ticks": {"condition": "coherence", "levels": [1], "mean": [5.0]}}
    assert choices(before, after, "right") == {
        "Ticks to respond, by coherence": [("-1", "2.0", "none"), ("1", "3.0", "5.0")]
    }
