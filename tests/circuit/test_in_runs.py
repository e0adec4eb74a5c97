"""A user's circuit through training, loading, every analysis and the report."""

import dataclasses
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tide_jax
from tests.conftest import make_tiny_config
from tide_jax import TideError, analysis
from tide_jax.analysis import Cut, Drive, Silence, record
from tide_jax.circuit import Circuit, Graph, Population
from tide_jax.cli import main
from tide_jax.config import load_config, override

TYPES = Circuit(
    [
        Population("PV", 4, -1, tau=2, area="V1", readout=False),
        Population("E", 12, +1, tau=5, area="V1"),
        Population("SST", 4, -1, tau=6, input=False, readout=False),
    ],
    {("E", "E"): 0.4, ("PV", "E"): 0.5, ("SST", "E"): 1, ("E", "PV"): 1, ("E", "SST"): 1},
)
SHORT = {"train.steps": 20, "optim.warmup_steps": 2, "train.eval_examples": 16}
SHORT |= {"data.batch_size": 16}


def short(name, **changes):
    return override(load_config(name), SHORT | changes)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return tide_jax.train(short("decision"), tmp_path_factory.mktemp("types"), circuit=TYPES)


@pytest.fixture(scope="module")
def trials(run):
    return np.stack([x.inputs for x in run.open_task().test_trials(4)])


def test_the_workdir_stores_the_circuit_and_only_that_one_resumes(run, trials):
    opened = tide_jax.load(run.workdir.path)
    assert opened.circuit.populations == TYPES.populations
    assert (opened.circuit.noise, opened.circuit.radius) == (0.02, 0.6)  # The recipe's.
    weights = opened.weights
    assert (weights[:, 4:16] >= 0).all() and (weights[:, :4] <= 0).all()
    assert weights[4:16, 16:].any() and not weights[:4, 16:].any() and not weights[16:, :4].any()
    assert tide_jax.train(short("decision"), run.workdir.path, circuit=TYPES).step == 20
    with pytest.raises(TideError, match=r"model\.circuit differs"):
        tide_jax.train(short("decision"), run.workdir.path, circuit=TYPES.clone(noise=0.5))


def test_input_and_readout_reach_only_their_populations(run, trials):
    arrays, head = record(run, trials), run.variables["params"]["core"]["head"]["classifier"]
    assert np.ptp(arrays["inputs"][..., 16:], (0, 1)).max() == 0 < np.ptp(arrays["inputs"][..., 0])
    assert_allclose(arrays["logits"], arrays["rates_e"] @ head["kernel"] + head["bias"], atol=1e-4)
    assert_array_equal(arrays["rates_v1"], arrays["rates"][..., :16])
    assert_array_equal(arrays["rates_i"], np.dstack([arrays["rates_pv"], arrays["rates_sst"]]))


def test_populations_and_areas_are_silenced_and_driven_by_name(run, trials):
    rates = record(run, trials, [Silence("PV"), Silence("V1", "5"), Drive("sst", 9)])["rates"]
    assert not rates[..., :4].any() and not rates[4, :, :16].any() and rates[5, :, 4:16].any()
    assert rates[-1, :, 16:].min() > 5


def test_a_cut_takes_just_its_pathways_current_away(run, trials):
    free, cut = (record(run, trials, x) for x in ([], [Cut(source="SST", target="E", ticks="20")]))
    lost = np.zeros((4, 20))
    lost[:, 4:16] = free["rates_sst"][18] @ run.weights[4:16, 16:].T
    assert_array_equal(cut["currents"][:19], record(run, trials, [Drive("E", 0)])["currents"][:19])
    assert lost.any()
    assert_allclose(free["currents"][19] - cut["currents"][19], lost, atol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (Silence("VIP"), "no target 'VIP'. Choose PV, E, SST, V1, I"),
        (Cut(source="SST", target="PV"), "No connection leads from SST to PV"),
        (Cut(source="VIP", target="E"), "no population or area 'VIP'"),
    ],
)
def test_a_name_that_means_nothing_is_refused(run, trials, change, message):
    with pytest.raises(TideError, match=message):
        record(run, trials, [change])


def test_stability_is_measured_by_population(run, capsys):
    assert main(["analyze", f"--workdir={run.workdir.path}", "--examples=8", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["sigma_max"]["e_from_sst"] == pytest.approx(
        np.linalg.norm(run.weights[4:16, 16:], 2), rel=1e-5
    )
    assert list(found["perron"]) == ["e_from_e"]
    assert list(found["isn_by_population"]) == ["PV", "SST"]
    assert main(["analyze", f"--workdir={run.workdir.path}", "--examples=8"]) == 0
    assert "σ_max of SST to E" in capsys.readouterr().out


def test_a_fixed_point_stands_still_and_the_report_draws_the_populations(run, trials):
    (point,) = (x for x in analysis.fixed_points(run, trials, tick=30) if x.is_fixed)
    currents = run.weights @ point.rates + record(run, trials)["inputs"][29, 0]
    assert_allclose(np.maximum(currents, 0), point.rates, atol=1e-5)
    figures = run.report().figures
    assert {"PV", "E", "SST", "V1"} <= {
        x.get_text().strip() for x in figures["diagram"].axes[0].texts
    }
    lines = figures["population_rates"].axes[0].lines
    assert [line.get_label() for line in lines] == ["PV", "E", "SST"]


def test_the_whole_of_tide_takes_a_circuit_and_reads_only_what_is_read_out(tmp_path):
    config = override(make_tiny_config(), {"train.steps": 3, "train.eval_examples": 16})
    config = override(config, {"model.circuit": TYPES})
    run = tide_jax.train(config, tmp_path)
    pairs = run.variables["constants"]["core"]["synchronisation"]["pairs"]["pairs"]
    assert run.model.synchrony_streams == ("EE",) and pairs.min() >= 4 and pairs.max() < 16
    images = np.random.default_rng(0).integers(256, size=(2, 28, 28, 1), dtype=np.uint8)
    rates = record(run, images, [Silence("PV")])["rates"]
    assert not rates[..., :4].any() and rates[..., 4:16].any() and rates[..., 16:].any()


def test_a_circuit_of_one_sign_trains_and_is_analysed(tmp_path, trials):
    circuit = Circuit([Population("E", 6, +1)], {("E", "E"): 0.5})
    run = tide_jax.train(short("decision"), tmp_path, circuit=circuit)
    assert run.metrics["train/skipped"][-1] == 0
    assert "isn" not in analysis.analyze(run, trials)
    with pytest.raises(TideError, match="has none"):
        analysis.isn_test(run, trials)


def test_a_circuit_is_named_on_the_command_line_and_needs_no_import_to_open(tmp_path, capsys):
    flags = [f"--config.{key}={value}" for key, value in SHORT.items()]
    flags += [f"--workdir={tmp_path}", "--config.model.circuit=tests.circuit.test_in_runs:TYPES"]
    assert main(["train", "--config=decision", *flags]) == 0
    assert main(["train", "--config=decision", *flags]) == 0
    assert "has finished" in capsys.readouterr().err
    assert tide_jax.load(tmp_path).weights.shape == (20, 20)


@pytest.mark.parametrize(
    ("name", "changes", "circuit", "message"),
    [
        ("decision", {"model.d_model": 50}, TYPES, "d_model is set, but cannot apply"),
        ("decision", {"model.noise": 0.3}, TYPES.clone(noise=0.1), "has noise=0.1"),
        ("decision", {}, TYPES.clone(wiring=Graph()), "at one site"),
        ("sheet_parity", {}, TYPES.clone(wiring=Graph()), "rows and columns"),
        ("ctm_demo", {}, TYPES, "a ctm model does not use it"),
        ("decision", {}, "E and I", "must be a Circuit"),
    ],
)
def test_what_cannot_go_with_a_circuit_is_refused_before_anything_is_written(
    tmp_path, name, changes, circuit, message
):
    with pytest.raises(TideError, match=message):
        tide_jax.train(short(name, **changes), tmp_path / "run", circuit=circuit)
    assert not (tmp_path / "run").exists()


CONNECTOME = Path(__file__).parents[3] / "shared/data/connectomes/aconnectome_witvliet_2020_8.csv"


@pytest.mark.skipif(not CONNECTOME.exists(), reason="The worm's connectome is not here.")
def test_a_measured_connectome_is_the_wiring(tmp_path):
    import pandas as pd

    synapses = pd.read_csv(CONNECTOME, sep="\t").query("type == 'chemical'")
    cells = sorted({*synapses.pre, *synapses.post})
    counts = synapses.pivot_table("synapses", "post", "pre", "sum").reindex(cells, columns=cells)
    groups = {"I": [x for x in cells if x.startswith(("RME", "RIS", "AVL"))]}
    groups["E"] = [x for x in cells if x not in groups["I"]]
    circuit = Circuit(
        [Population(x, len(groups[x]), sign) for x, sign in (("E", +1), ("I", -1))],
        {(x, y): counts.loc[groups[x], groups[y]].fillna(0) for x in groups for y in groups},
    )
    run = tide_jax.train(short("decision"), tmp_path, circuit=circuit)
    order = groups["E"] + groups["I"]
    exists = counts.loc[order, order].notna().to_numpy()
    assert not run.weights[~exists].any() and (run.weights[exists] != 0).mean() > 0.5
    assert run.metrics["train/skipped"][-1] == 0


@pytest.fixture(scope="module")
def by_hand(tmp_path_factory):
    """Return a run with one E and one I neuron, of given weights, under a constant input."""
    x = np.random.default_rng(0).normal(size=(40, 400, 1))
    task = tide_jax.tasks.from_arrays(
        train=(x, x[..., 0]), input_per_tick=True, labels_per_tick=True
    )
    changes = {"model.d_model": 2, "model.excitatory_fraction": 0.5, "model.self_connections": True}
    changes |= {"model.tau_e": 4, "model.tau_i": 6, "train.steps": 2, "loss.lds_weight": 0}
    base = tide_jax.train(short("decision", **changes), tmp_path_factory.mktemp("pair"), task=task)

    def make(*weights):
        variables = jax.tree.map(lambda x: x, base.variables)
        circuit = variables["params"]["core"]["circuit"]
        for name, weight in zip(("ee", "ei", "ie", "ii"), weights, strict=True):
            circuit[f"w_{name}"] = jnp.full((1, 1), weight)
        circuit |= {"w_in": 0 * circuit["w_in"], "bias": jnp.array([1.0, 0.1])}
        return dataclasses.replace(base, variables=variables)

    return make


def test_the_isn_test_says_when_there_is_no_steady_state_and_gives_the_mean(by_hand):
    def mean_inhibition(drive):
        rates, total = np.zeros(2), 0
        for tick in range(41_000):
            currents = np.array([[2.6, -3], [3, -1]]) @ rates + (1, 0.1 + drive)
            rates += (np.maximum(currents, 0) - rates) / (4, 6)
            total += rates[1] * (tick >= 1000)
        return total / 40_000

    found = analysis.isn_test(by_hand(2.6, 3, 3, 1), np.zeros((2, 400, 1)))
    assert not found["steady"] and found["paradoxical"]
    wanted = (mean_inhibition(0.1) - mean_inhibition(0)) / 0.1
    assert found["response"] == pytest.approx(wanted, abs=0.05)

    # (I − W) is [[−0.2, 1], [−1, 2]], so the response of I is −0.2 / 0.6.
    found = analysis.isn_test(by_hand(1.2, 1, 1, 1), np.zeros((2, 400, 1)))
    assert found["steady"] and found["response"] == pytest.approx(-1 / 3, abs=1e-3)


def test_stable_means_stable_at_the_step_size(by_hand):
    run, inputs = by_hand(1.5, 3, 3, 0.5), np.zeros((2, 400, 1))
    point = analysis.fixed_points(run, inputs)[0]
    assert point.is_fixed and point.eigenvalues.real.max() < 0  # It is stable in continuous time.
    assert np.ptp(record(run, inputs)["rates"][-50:, 0, 0]) > 0.1
    assert not point.is_stable
    assert not analysis.analyze(run, inputs)["circuit"]["fixed_point"]["stable"]
