"""Every tool, on values, on counts, on a label for each pixel, and on a target of the user's."""

import dataclasses
import json
import re

import jax
import jax.export
import numpy as np
import pytest

import tide_jax
from tests.tasks.conftest import small
from tide_jax import TideError, analysis, plots
from tide_jax.cli import main
from tide_jax.evaluation import evaluate, evaluate_suite
from tide_jax.evaluation.export import export_model
from tide_jax.targets import Score, Target
from tide_jax.tasks import from_arrays

LIGHT = {"model__nlm": False, "model__memory": "off", "model__lateral_steps": 0}


def series(count, seed, lengths=(3, 9)):
    """Sequences of unequal length. The values are the mean of one feature, and the other's last."""
    random = np.random.default_rng(seed)
    x = [random.normal(size=(random.integers(*lengths), 2)) for _ in range(count)]
    return x, np.array([[500 + 100 * steps[:, 0].mean(), steps[-1, 1]] for steps in x])


def spikes(count, seed, lengths=(4, 9)):
    """At each tick, two neurons fire at rates that follow the input."""
    random = np.random.default_rng(seed)
    x = [random.uniform(-1, 1, (random.integers(*lengths), 1)) for _ in range(count)]
    return x, [random.poisson(3 * np.exp(steps * [1, -1])) for steps in x]


@pytest.fixture(scope="module")
def values(tmp_path_factory):
    task = from_arrays(series(800, 0), series(90, 1))
    config = small(model__head_fields=0.5, model__tau_e=2.0, model__tau_i=1.0, **LIGHT)
    return tide_jax.train(config, tmp_path_factory.mktemp("values"), task=task)


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    task = from_arrays(spikes(400, 0), spikes(90, 1), target="counts")
    bare = {"model__input": "direct", "model__readout": "rates", "model__current_norm": False}
    config = small(model__tau_e=1.0, model__tau_i=1.0, model__recurrent_radius=0.3, **bare, **LIGHT)
    return tide_jax.train(config, tmp_path_factory.mktemp("counts"), task=task)


def r2(answers, labels):
    return np.mean(1 - np.square(answers - labels).mean(0) / labels.var(0))


def test_values_are_learned_in_their_own_units_at_any_length(values):
    x, y = series(90, 1)
    answers, scores = values.predict(x).values, evaluate(values)
    assert scores["r2"] == pytest.approx(r2(answers, y), abs=1e-5) == values.metrics["eval/r2"][-1]
    assert scores["r2"] > 0.8 and scores["r2_by_tick"][-1] == scores["r2_last"] == scores["r2"]
    assert scores["rmse"] == pytest.approx(np.square(answers - y).mean() ** 0.5, rel=1e-4)

    longer, wanted = series(89, 2, (12, 17))
    together = values.predict([x[0], *longer]).values
    np.testing.assert_allclose(together[0], answers[0], rtol=1e-4, atol=1e-5)
    assert r2(together[1:], wanted) > 0.5
    with pytest.raises(TideError, match="values have no certainty"):
        values.predict(x, exit_certainty=0.5)
    with pytest.raises(TideError, match="pictures"):
        evaluate_suite(values, "corruptions")


def test_counts_come_for_each_step_of_each_sequence(counts):
    x, y = spikes(90, 1)
    rates, scores = counts.predict(x).values, evaluate(counts)
    assert [each.shape for each in rates] == [each.shape for each in y]
    rates, events = np.concatenate(rates), np.concatenate(y)
    gain = (events * np.log(rates / events.mean(0)) - rates + events.mean(0)).sum()
    assert scores["bits_per_spike"] == pytest.approx(gain / events.sum() / np.log(2), rel=1e-4)
    assert scores["bits_per_spike"] > 0.15
    assert counts.predict(np.zeros((2, 21, 1))).values.shape == (2, 21, 2)
    with pytest.raises(TideError, match="longer input"):
        counts.predict(x, ticks=50)


@pytest.mark.parametrize(("name", "draw"), [("values", series), ("counts", spikes)])
def test_the_instruments_and_the_report_take_any_target(request, name, draw):
    run, (x, y) = request.getfixturevalue(name), draw(90, 1)
    score = run.info.target.score
    result = analysis.experiment(run, x, y, [analysis.Silence("E"), analysis.Silence("I")])
    assert result["before"][score.key] == pytest.approx(evaluate(run)[score.key], abs=1e-4)
    assert result["after"][score.key] < 0.02 < result["changed"]

    recorded, length = analysis.record(run, x[:2]), len(x[0])
    answer = recorded["values"][-1, 0] if name == "values" else recorded["values"][:length, 0]
    np.testing.assert_allclose(answer, run.predict(x).values[0], rtol=1e-4, atol=1e-5)
    page = run.report(indices=[0, 1]).page()
    assert score.title in page and "Answers and labels" in page
    shown = re.search('type="application/json">(.*?)</script>', page)[1]
    assert json.loads(shown, parse_constant=pytest.fail)["images"][0]["classes"][0]["texts"]


def test_the_lyapunov_exponent_ignores_padding(counts):
    x, _ = spikes(2, 3, (4, 6))
    together = analysis.lyapunov(counts, [x[0], np.zeros((8, 1))])["by_image"][0]
    assert together == pytest.approx(
        analysis.lyapunov(counts, [x[0], x[0]])["by_image"][0], abs=1e-4
    )


def test_values_are_exported_and_printed(values, tmp_path, capsys):
    x = np.float32(series(8, 2, (13, 14))[0])
    expected = values.predict(x).values
    about = export_model(values, tmp_path / "model.jax")
    exported = jax.export.deserialize(bytearray((tmp_path / "model.jax").read_bytes()))
    np.testing.assert_allclose(exported.call(x)["values"], expected, rtol=1e-4, atol=1e-4)
    assert about["masked"]

    np.save(tmp_path / "x.npy", x)
    command = ["predict", f"--workdir={values.workdir.path}", str(tmp_path / "x.npy")]
    capsys.readouterr()
    assert main([*command, "--json"]) == 0
    np.testing.assert_allclose([x["value"] for x in json.loads(capsys.readouterr().out)], expected)
    assert main(command) == 0
    assert f"{expected[0, 0]:.6g}" in capsys.readouterr().out


def test_values_are_swept_and_compared(values, tmp_path):
    summary = tide_jax.sweep(small(model__kind="feedforward"), tmp_path, task=values.task)
    (row,) = summary["runs"]
    assert "final R²" in (tmp_path / "results.md").read_text(encoding="utf-8")
    comparison = tide_jax.compare(values, tide_jax.load(row["workdir"], task=values.task))
    low, high = comparison.summary["r2_interval"]
    difference = comparison.summary["r2_difference"]
    assert (
        low < difference == pytest.approx(evaluate(values)["r2"] - row["final"])
        and difference < high
    )
    assert "R², A − B" in comparison.report().page()


@dataclasses.dataclass(frozen=True)
class Quantile(Target):
    level: float = 0.5

    score = Score("miss", "miss", higher_is_better=False)

    def loss(self, logits, labels, config):
        error = labels - logits[..., 0]
        return jax.numpy.maximum(self.level * error, (self.level - 1) * error)

    def answer(self, logits):
        return logits[..., 0]

    def scores(self, answers, labels):
        return {"miss": abs(np.nanmean(labels < answers) - self.level)}


def test_a_target_of_the_users_with_a_label_for_each_pixel(tmp_path):
    random = np.random.default_rng(0)
    x, y = random.normal(size=(600, 4, 6, 1)), random.uniform(size=(600, 4, 6))
    task = from_arrays((x, y), target=Quantile(0.9))
    changes = {"model__backbone__scales": (1,), "model__backbone__grid": 2}
    config = small(model__kind="feedforward", train__eval_every=20, train__steps=80, **changes)
    config.data.validation_share = 0.1
    run = tide_jax.train(config, tmp_path, task=task)

    answers = tide_jax.load(tmp_path).predict(x).values
    assert answers.shape == y.shape and np.mean(y < answers) == pytest.approx(0.9, abs=0.04)
    best = run.metrics["step"][np.nanargmin(run.metrics["eval/miss"])]
    assert tide_jax.load(tmp_path, "best").step == best
    assert plots.thinking(run, x[:2], y[:2]).axes[1].images[0].get_array().std() > 0
