"""A new neuron, a new wiring and a new tick, each from outside the package."""

import dataclasses
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tide_jax
from tests.conftest import make_tiny_model_config
from tide_jax import analysis, ops
from tide_jax.circuit import Circuit, Population, Wiring
from tide_jax.config import load_config, override
from tide_jax.config.model import CTMConfig
from tide_jax.models import CTM, LSTM, TIDE, Sheet, TIDECore, build_model

CELLS = [Population("E", 8, +1, tau=2), Population("I", 4, -1, tau=1, readout=False)]
ALL = {(x, y): 1 for x in "EI" for y in "EI"}
SHORT = {"train.steps": 10, "optim.warmup_steps": 2, "train.eval_examples": 4}
SHORT |= {"data.batch_size": 8}


class Saturating(Circuit):
    """A neuron whose rate cannot pass a ceiling."""

    ceiling: float = 1.0

    def update(self, rates, currents):
        return super().update(rates, self.ceiling * jnp.tanh(currents / self.ceiling))


@dataclasses.dataclass(frozen=True)
class Ring(Wiring):
    """A row of sites whose ends meet."""

    site_axes = 2
    taps = (3,)

    def gather(self, kernel, rates, sites):
        return sum(jnp.roll(rates, shift, 2) @ kernel[1 + shift] for shift in (-1, 0, 1))


def test_a_new_neuron_is_trained_stored_and_linearised(tmp_path):
    circuit = Saturating(CELLS, ALL, ceiling=0.25)
    tide_jax.train(override(load_config("decision"), SHORT), tmp_path, circuit=circuit)
    run = tide_jax.load(tmp_path)
    trials = 5 * np.stack([x.inputs for x in run.open_task().test_trials(2)])
    arrays = analysis.record(run, trials)
    assert arrays["rates"][10:].max() <= 0.2501 < arrays["currents"].max()
    assert_allclose(run.predict(trials).logits, arrays["logits"], atol=1e-5)

    (point,) = (x for x in analysis.fixed_points(run, trials, tick=30) if x.is_fixed)
    currents = run.weights @ point.rates + arrays["inputs"][29, 0]
    slopes = (currents > 0) / np.cosh(currents / 0.25) ** 2
    jacobian = (slopes[:, None] * run.weights - np.eye(12)) / np.repeat([2, 1], [8, 4])[:, None]
    assert_allclose(
        np.sort(point.eigenvalues.real), np.sort(np.linalg.eigvals(jacobian).real), 1e-3
    )
    assert analysis.analyze(run)["lds"]["verdict"] == "does not apply"

    # A new process has not defined the class, and imports it only when it is told to.
    script = f"import tide_jax; print(tide_jax.load({str(tmp_path)!r}, %s).circuit.ceiling)"
    refused, allowed = (
        subprocess.run([sys.executable, "-c", script % x], capture_output=True, text=True)
        for x in ("", "allow_imports=True")
    )
    assert "Saturating, and importing that would run its code" in refused.stderr
    assert allowed.stdout == "0.25\n"


def test_a_run_keeps_its_neuron_when_a_notebook_defines_the_class_anew(tmp_path):
    def define(ceiling):
        class Capped(Circuit):
            def update(self, rates, currents):
                return jnp.minimum(super().update(rates, currents), ceiling)

        return Capped(CELLS, ALL)

    config, earlier = override(load_config("decision"), SHORT), define(1.0)
    trials = np.random.default_rng(0).normal(size=(2, 40, 3))
    run = tide_jax.train(config, tmp_path / "run", circuit=earlier)
    assert run.predict(trials).logits.std(1).max() > 1e-3

    later = define(0.0)  # These neurons are silent, so all trials get the same logits.
    again = tide_jax.load(tmp_path / "run")
    assert type(again.circuit) is type(later)
    assert again.predict(trials).logits.std(1).max() < 1e-6
    assert analysis.record(again, trials)["rates"].max() == 0
    assert analysis.record(run, trials)["rates"].max() > 0
    with pytest.raises(tide_jax.TideError, match="A later class is also called Capped"):
        tide_jax.train(config, tmp_path / "other", circuit=earlier)


def test_a_second_run_sees_the_new_value_of_a_variable_that_its_neuron_reads(tmp_path):
    class Scaled(Circuit):
        def update(self, rates, currents):
            return gain * super().update(rates, currents)

    config, spreads, losses = override(load_config("decision"), SHORT), [], []
    config.optim.lr = 1e-9  # So both runs have the same weights.
    trials = np.random.default_rng(0).normal(size=(2, 40, 3))
    for gain in (1.0, 0.0):
        run = tide_jax.train(config, tmp_path / str(gain), circuit=Scaled(CELLS, ALL))
        spreads.append(run.predict(trials).logits.std(1).max())
        losses.append(run.metrics["eval/loss"][-1])
    assert spreads[0] > 1e-3 > 1e-6 > spreads[1]
    assert losses[0] != pytest.approx(losses[1], rel=1e-4)


def test_a_new_wiring_makes_a_sheet_whose_ends_meet(tmp_path):
    config = override(load_config("sheet_parity"), SHORT | {"data.bits": 8})
    tide_jax.train(config, tmp_path, circuit=Circuit(CELLS, ALL, Ring()))
    run, bits = tide_jax.load(tmp_path), np.zeros((2, 20), int)
    bits[1, 0] = 1
    arrays = analysis.record(run, bits, ticks=2)
    differs = np.ptp(arrays["rates"][-1, :, 0], axis=0).any(-1)
    assert np.flatnonzero(differs).tolist() == [0, 1, 2, 19]
    assert_allclose(run.predict(bits, ticks=2).logits[-1], arrays["logits"][-1], atol=1e-5)
    assert run.weights.shape == (3, 12, 12) and run.weights[..., 8:].max() <= 0


def test_the_kernel_steps_aside_for_a_new_neuron():
    info = tide_jax.tasks.sheet_tasks.SheetMazes(9).info
    config = override(load_config("sheet_mazes"), {"model.circuit": Saturating(CELLS, ALL)})
    model, x = build_model(config, info), jax.random.normal(jax.random.key(0), (1, 9, 9, 3))
    variables = model.init(jax.random.key(0), x, train=False)
    drive, state = model.apply(variables, x, method="start")
    with ops.tuning(True):
        assert 0.5 < model.apply(variables, drive, state.rates, 9, method="advance").max() <= 1


def answering_seven(base):
    """Return a subclass whose tick always favours the last class, by a logit of 7."""

    class Seven(base):
        def tick(self, *arguments, **keywords):
            state, logits, activity = super().tick(*arguments, **keywords)
            return state, 0 * logits + 7 * (jnp.arange(logits.shape[1]) % 2)[None], activity

    return Seven


@pytest.mark.parametrize(("base", "name"), [(Sheet, "sheet_parity"), (TIDE, "parity")])
def test_a_subclasss_tick_is_run_by_training_prediction_and_recording(tmp_path, base, name):
    config = override(load_config(name), SHORT | {"data.bits": 8, "train.steps": 1})
    run = tide_jax.train(config, tmp_path, model=answering_seven(base))
    assert run.metrics["loss/task"][0] > 2  # Half of the labels cost 7; an untrained tick, 0.7.
    bits = np.ones((2, 8), int)
    for logits in (
        run.predict(bits).logits,
        run.predict(bits, ticks=20).logits,
        analysis.record(run, bits)["logits"],
    ):
        assert (logits == (0, 7)).all()


@pytest.mark.parametrize("base", [TIDE, TIDECore, CTM, LSTM])
def test_a_tick_that_changes_nothing_trains_as_the_shortcut_does_with_its_dropout(base):
    calls = []

    class Same(base):
        def tick(self, *arguments, **keywords):
            calls.append(1)
            return super().tick(*arguments, **keywords)

    ctm = CTMConfig(synapse_depth=2, output_pairs=9, action_pairs=7)
    config = dataclasses.replace(make_tiny_model_config(), dropout=0.3, noise=0.1, ctm=ctm)
    x = jax.random.normal(key := jax.random.key(0), (2, 5, 7) if base is TIDECore else (2, 8, 8, 1))
    variables = jax.jit(lambda: base(config, 3).init(key, x, train=False))()

    def logits(kind):
        options = {"train": True, "rngs": {"dropout": key}, "mutable": "batch_stats"}
        return jax.jit(lambda: kind(config, 3).apply(variables, x, **options)[0].logits)()

    assert_allclose(logits(Same), logits(base), atol=1e-5)
    assert calls
