import json
from unittest.mock import Mock

import numpy as np
import pytest

from tide_jax import trained
from tide_jax.cli import main
from tide_jax.run import load


@pytest.fixture
def tide(capsys, trained_workdir):
    def call(*flags):
        status = main(["analyze", f"--workdir={trained_workdir}", "--examples=8", *flags])
        return status, *capsys.readouterr()

    return call


def test_every_measure_is_in_the_json(tide, trained_workdir):
    status, out, _ = tide("--json")
    found = json.loads(out)
    circuit = load(trained_workdir).variables["params"]["core"]["circuit"]
    ee, ei, ie, ii = (np.float64(circuit[f"w_{x}"]).T for x in ("ee", "ei", "ie", "ii"))
    weights = np.block([[ee, -ei], [ie, -ii]])
    assert (status, found["examples"]) == (0, 8)
    assert found["lds"]["lambda_max"] == pytest.approx(
        np.linalg.eigvalsh(weights + weights.T)[-1] / 2
    )
    assert found["lds"]["lambda_max"] >= found["perron"]["ee"]["value"]
    assert len(found["circuit"]["inputs"]) == 20 and len(found["lyapunov"]["by_image"]) == 8
    assert found["lateral_gain"] > 0 and len(found["isn"]["response_by_tick"]) == 4


def test_an_experiment_opens_its_data_once(tide, monkeypatch):
    monkeypatch.setattr(trained, "open_test_task", opening := Mock(wraps=trained.open_test_task))
    assert tide("--silence=I@3-4")[0] == 0
    assert opening.call_count == 1


def test_an_experiment_shows_before_and_after(tide):
    status, out, _ = tide("--silence=I@3-4", "--drive=0-3:0.5")
    (line,) = (line for line in out.splitlines() if "mean I rate" in line)
    before, after = map(float, line.split()[-2:])
    assert status == 0 and before > 0 and after == 0 and "Top-1" in out


def test_without_data_the_weights_are_still_measured(tide, tmp_path):
    away = ("--config.data.name=folder", f"--config.data.dir={tmp_path / 'gone'}")
    status, out, err = tide(*away)
    assert status == 0 and "LDS test" in out and "Lyapunov" not in out and "weights only" in err
    assert tide(*away, "--silence=E")[0] == 2


@pytest.mark.parametrize(
    ("flag", "message"),
    [("--drive=I", "as in I:0.5"), ("--silence=E@9", "within 1-4"), ("--examples=0", "at least 1")],
)
def test_a_mistake_gets_a_short_message(tide, flag, message):
    status, out, err = tide(flag)
    assert (status, out) == (2, "") and message in err
