"""Every analysis, on the shipped sheets."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tide_jax
from tide_jax import analysis
from tide_jax.analysis import Cut, Drive, Silence
from tide_jax.cli import main

BITS = np.random.default_rng(0).integers(2, size=(3, 40))


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    return tide_jax.load_pretrained(tmp_path_factory.mktemp("sheet"), name="sheet_parity")


def test_silencing_inhibition_ruins_the_maze_sheet(tmp_path, capsys):
    flags = [f"--workdir={tmp_path}", "--pretrained=sheet_mazes", "--examples=8", "--json"]
    assert main(["analyze", *flags, "--silence=I"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["before"]["exact"], found["after"]["exact"]) == (1, 0)
    assert found["after"]["populations"]["I"]["rate"] == 0 < found["before"]["rate_i"]


def test_an_experiment_runs_for_as_long_as_the_sheet_needs(sheet):
    bits = np.random.default_rng(0).integers(2, size=(2, 150))
    found = analysis.experiment(sheet, bits, bits.cumsum(1) % 2, [Cut(source="E", target="E")])
    assert found["before"]["top1"] == 1 and found["after"]["top1"] < 0.7
    assert found["ticks"][-1] > 150 and len(found["ticks"]) == len(found["before"]["top1_by_tick"])


def test_a_drive_reaches_every_place_and_padding_is_in_no_mean(sheet):
    free, driven = (analysis.record(sheet, BITS, x, ticks=1) for x in ([], [Drive("I", 0.5)]))
    change = (driven["currents"] - free["currents"]).reshape(-1, 32)
    assert_allclose(change, np.broadcast_to(0.5 * (np.arange(32) >= 26), change.shape), atol=1e-5)
    first = [
        analysis.isn_test(sheet, x)["response_by_tick"][0]
        for x in ([BITS[0], BITS[1, :9]], BITS[:1], BITS[1:2, :9])
    ]
    assert first[0] == pytest.approx(np.mean(first[1:]), rel=1e-3)


def test_a_settled_sheet_is_at_a_stable_fixed_point(sheet):
    point = analysis.fixed_points(sheet, BITS)[0]  # 1,280 rates, so no Jacobian is formed.
    rates = analysis.record(sheet, BITS[:1], names=["rates"], ticks=400)["rates"][:, 0]
    assert point.is_fixed and point.is_stable and len(point.eigenvalues) == 6
    assert_allclose(point.rates, rates[-1], atol=1e-3)


def test_the_sheet_gets_no_certificate_from_its_summed_weights(sheet):
    found = analysis.analyze(sheet, BITS)
    summed = sheet.weights.sum((0, 1))
    assert found["lds"]["lambda_max"] == pytest.approx(
        np.linalg.eigvalsh(summed + summed.T)[-1] / 2, rel=1e-4
    )
    assert found["lds"]["verdict"] == "does not apply"
    assert not analysis.record(sheet, BITS, [Silence("E")])["rates_e"].any()


def test_a_sheet_trains_and_predicts_under_x64(tmp_path):
    script = (
        "import tide_jax; from tide_jax.config import override;"
        "short = {'train.steps': 2, 'train.eval_examples': 2, 'data.batch_size': 2};"
        "tide_jax.train(override(tide_jax.load_config('sheet_parity'), short), 'run');"
        "print(tide_jax.load_pretrained(name='sheet_parity').predict([[1, 0, 1, 1]]).labels)"
    )
    environment = os.environ | {"JAX_ENABLE_X64": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert printed == b"[[1 1 0 1]]\n"
