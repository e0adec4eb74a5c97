"""Every tool, on tasks that are not one picture with one label."""

import dataclasses
import html
import json
import re

import jax
import jax.export
import numpy as np
import pytest

import tide_jax
from tests.tasks.conftest import first_sign, small, two_bits
from tide_jax import TideError, analysis, plots, tasks
from tide_jax.cli import main
from tide_jax.evaluation import evaluate, evaluate_suite, score_test_set
from tide_jax.evaluation.export import export_model
from tide_jax.models.variables import initial_variables


def test_several_outputs_are_learned_and_scored(several):
    x, y = two_bits(90, 1)
    result, scores = several.predict(x), evaluate(several)
    assert (result.logits.shape, result.labels.shape) == ((4, 90, 2, 2), (90, 2))
    assert scores["top1"] > 0.9

    by_tick = (result.logits.argmax(-1) == y).sum((1, 2)) / (y >= 0).sum()
    np.testing.assert_allclose(scores["top1_by_tick"], by_tick)
    each = score_test_set(several)
    answers = result.logits[each.tick - 1, range(90)].argmax(-1)
    assert scores["top1"] == (answers == y).sum() / (y >= 0).sum()
    assert scores["exact"] == np.mean(((answers == y) | (y < 0)).all(1))
    assert sum(count for *_, count in scores["confusion"]) == (y >= 0).sum()


def test_early_exit_gives_what_the_full_run_foretells(several):
    (point,) = (x for x in evaluate(several)["exit_curve"] if x["threshold"] == 0.6)
    early = evaluate(several, exit_certainty=0.6)
    assert (early["top1"], early["mean_ticks"]) == (point["top1"], point["mean_ticks"])
    assert 1 <= early["mean_ticks"] < 4


def test_a_trial_needs_memory_and_is_graded_by_tick(trials):
    x, y = first_sign(90, 1)
    result, scores = trials.predict(x), evaluate(trials)
    assert trials.config.model.ticks == 5
    assert (result.logits.shape, result.labels.shape) == ((5, 90, 2), (90, 5))
    assert scores["top1"] == np.mean((result.labels == y)[:, 1:4]) > 0.8
    assert scores["top1_last"] == scores["top1_by_tick"][3]
    assert scores["top1_by_tick"][::4] == [None, None]
    with pytest.raises(TideError, match="each tick of this task has its own labels"):
        trials.predict(x, exit_certainty=0.5)


@pytest.mark.parametrize("kind", ["tide", "ctm", "lstm", "feedforward"])
def test_an_input_reaches_its_own_tick_and_no_earlier_one(trials, kind):
    config = small(model__kind=kind, model__ticks=5, model__ctm__synapse_depth=1)
    model = tide_jax.build_model(config, trials.info)
    variables = jax.jit(lambda: initial_variables(model, trials.info, jax.random.key(0)))()
    run = dataclasses.replace(trials, model=model, variables=variables)
    x = np.repeat(first_sign(1, 0)[0], 2, 0)
    x[1, 2] += 100

    logits = analysis.record(run, x)["logits"]
    np.testing.assert_allclose(logits, run.predict(x).logits, atol=1e-4)
    moved = np.abs(logits[:, 0] - logits[:, 1]).max(-1) > 1e-5
    assert moved.tolist() == [False, False, True, *[kind != "feedforward"] * 2]


def test_the_instruments_take_a_trial(trials):
    x, y = first_sign(90, 1)
    result = analysis.experiment(trials, x, y, [analysis.Silence("E"), analysis.Silence("I")])
    assert result["before"]["top1"] == pytest.approx(evaluate(trials)["top1"])
    assert result["after"]["top1"] < 0.65
    assert np.isfinite(analysis.lyapunov(trials, x[:2])["exponent"])
    with pytest.raises(TideError, match="8-bit pictures"):
        evaluate_suite(trials, "corruptions")


@pytest.mark.parametrize(("name", "draw"), [("several", two_bits), ("trials", first_sign)])
def test_a_stored_run_predicts_and_exports_without_its_task(request, tmp_path, capsys, name, draw):
    run, (x, _) = request.getfixturevalue(name), draw(8, 2)
    expected, opened = run.predict(x), tide_jax.load(run.workdir.path)
    np.testing.assert_array_equal(opened.predict(x).logits, expected.logits)

    export_model(opened, tmp_path / "model.jax")
    exported = jax.export.deserialize(bytearray((tmp_path / "model.jax").read_bytes()))
    output = exported.call(x.astype(run.info.input_dtype))
    np.testing.assert_allclose(output["logits"], expected.logits, atol=1e-4)
    np.testing.assert_array_equal(output["labels"], expected.labels)

    np.save(tmp_path / "x.npy", x)
    capsys.readouterr()
    assert (
        main(["predict", f"--workdir={run.workdir.path}", "--json", str(tmp_path / "x.npy")]) == 0
    )
    rows = json.loads(capsys.readouterr().out)
    assert [row["label"] for row in rows] == expected.labels.astype(str).tolist()
    assert main(["eval", f"--workdir={run.workdir.path}"]) == 2
    assert "task=..." in capsys.readouterr().err


def test_wrong_inputs_and_tasks_are_refused(several, trials):
    with pytest.raises(TideError, match=r"x\[None\]"):
        several.predict([1, 2, 3, 4])
    with pytest.raises(TideError, match="5 in the inputs"):
        several.predict([[1, 2, 3, 5]])
    with pytest.raises(TideError, match="NaN in the inputs"):
        trials.predict(np.full((1, 5, 2), np.nan))
    with pytest.raises(TideError, match="The task has"):
        evaluate(tide_jax.load(several.workdir.path, task=trials.task))


def test_another_test_set_is_stored_apart(several):
    other = tasks.from_arrays(two_bits(600, 0), two_bits(90, 7))
    own, new = evaluate(several), evaluate(tide_jax.load(several.workdir.path, task=other))
    assert several.workdir.read_results()["eval"] == own != new


@pytest.mark.parametrize("name", ["several", "trials"])
def test_the_report_draws_each_tick_and_shows_inline(request, name):
    run = request.getfixturevalue(name)
    inline = run.report(indices=[0, 1])._repr_html_()
    page = html.unescape(re.fullmatch('<iframe [^>]* srcdoc="([^"]*)"></iframe>', inline)[1])
    shown = json.loads(re.search('type="application/json">(.*?)</script>', page)[1])["images"][1]
    assert len(shown["heat"]) == run.model.ticks and len(set(shown["heat"])) > 1
    assert ("Early exit" in page) == (name == "several")
    assert "wholly right" in page


def test_the_log_comes_as_columns_that_plots_take(several):
    metrics = several.metrics
    assert metrics["step"].tolist() == list(range(10, 121, 10))
    assert np.isnan(metrics["eval/top1"]).tolist() == [True] * 11 + [False]
    figure = plots.learning_curves(metrics)
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), metrics["train/loss"])
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_sweep_and_a_comparison_as_functions(several, tmp_path):
    arms = {"LSTM": {"model.kind": "lstm"}, "broken": {"train.init_from": "absent"}}
    summary = tide_jax.sweep(small(), tmp_path, arms=arms, task=several.task)
    lstm, broken = summary["runs"]
    assert (lstm["status"], broken["status"]) == ("done", "failed")
    assert lstm["final"] > 0.85
    assert tide_jax.sweep(small(), tmp_path, arms=arms, task=several.task) == summary

    other = tide_jax.load(lstm["workdir"], task=several.task)
    comparison = tide_jax.compare(several, other)
    difference = evaluate(several)["exact"] - evaluate(other)["exact"]
    assert comparison.summary["top1_difference"] == pytest.approx(difference)
    assert "wholly right, A − B" in comparison.report().page()


def test_generated_examples_resume_to_the_bit(tmp_path):
    task = tasks.from_function(lambda random: (x := random.normal(size=(3, 2)), int(x.sum() > 0)))
    config = small(model__kind="feedforward", train__steps=20)

    def stop(row):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        tide_jax.train(config, tmp_path / "stopped", task=task, callback=stop)
    rows = []
    resumed = tide_jax.train(config, tmp_path / "stopped", task=task, callback=rows.append)
    unbroken = tide_jax.train(config, tmp_path / "unbroken", task=task)
    assert [row["step"] for row in rows] == [20]
    jax.tree.map(np.testing.assert_array_equal, resumed.variables, unbroken.variables)
