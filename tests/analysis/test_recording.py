import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tide_jax.analysis import Drive, Silence, experiment, isn_test, record, saliency
from tide_jax.analysis.interventions import schedule
from tide_jax.errors import TideError
from tide_jax.models import build_model


@pytest.fixture(scope="module")
def free(run, examples):
    return record(run, examples.inputs)


def test_a_recording_is_of_the_run_that_predicts(run, examples, free):
    assert_allclose(free["logits"], run.predict(examples.inputs).logits, atol=1e-4)
    assert {"rates", "currents", "synchrony", "attention", "memory_gate"} <= free.keys()
    assert {x.shape[:2] for x in free.values()} == {(4, 20)}
    assert_allclose(saliency(free["attention"]).sum((2, 3)), 1, rtol=1e-5)


def test_inhibitory_rates_follow_the_recorded_currents(free):
    rates, currents = free["rates_i"], free["currents"][..., 16:]
    assert_allclose(rates[1:], 0.8 * rates[:-1] + 0.2 * currents[1:].clip(0), atol=1e-5)


def test_silence_holds_for_its_neurons_and_ticks_alone(run, examples, free):
    rates = record(run, examples.inputs, [Silence("I", "2-3"), Silence([0, 5], [4])])["rates"]
    assert_allclose(rates[0], free["rates"][0], atol=1e-5)
    assert not rates[1:3, :, 16:].any() and not rates[3][:, [0, 5]].any()
    assert rates[3, :, 16:].any() and rates[1:3, :, :16].any()


def test_a_drive_adds_to_the_currents(run, examples, free):
    currents = record(run, examples.inputs, [Drive("1-2,19", 0.5, "2")])["currents"]
    expected = np.zeros((2, 20, 20))
    expected[1][:, [1, 2, 19]] = 0.5
    assert_allclose(currents[:2] - free["currents"][:2], expected, atol=1e-4)


def test_without_synchrony_every_image_gets_one_answer(run, examples):
    muted = record(run, examples.inputs, [Silence(stream) for stream in ("EE", "EI", "II")])
    assert np.ptp(muted["latent"], axis=1).max() == 0
    assert np.ptp(muted["rates"], axis=1).max() > 0


def test_drives_add_up_and_silence_wins(tiny_model_config):
    hands = [Silence("ei", "1"), Drive("EI", 1), Drive("I", 1), Drive([19, 19], 2)]
    plan = schedule(hands, build_model(tiny_model_config, 3))
    assert_array_equal(plan.streams, [[1, 0, 1]] + [[1, 2, 1]] * 3)
    assert_array_equal(plan.drive[0, 15:], [0, 1, 1, 1, 3])


def test_an_experiment_agrees_with_recordings(run, examples, free):
    result = experiment(run, examples.inputs, examples.labels, [Silence("E")])
    before, after = result["before"], result["after"]
    assert before["top1"] == np.mean(run.predict(examples.inputs).labels == examples.labels)
    assert_allclose(before["rate_e_by_tick"], free["rates_e"].mean((1, 2)), rtol=1e-4)
    assert after["rate_e"] == after["active_e"] == 0
    assert result["changed"] >= abs(before["top1"] - after["top1"])
    assert result["changed"] > 0
    assert experiment(run, examples.inputs, None, [])["changed"] == 0


def test_the_isn_test_is_the_change_in_inhibition_over_the_drive(run, examples, free):
    driven = record(run, examples.inputs, [Drive("I", -0.5)])
    expected = (driven["rates_i"] - free["rates_i"]).mean((1, 2)) / -0.5
    found = isn_test(run, examples.inputs, -0.5)
    assert_allclose(found["response_by_tick"], expected, atol=1e-4)
    assert found["paradoxical"] == (expected[-1] < 0)


def test_names_choose_the_arrays(run, examples):
    assert record(run, examples.inputs, names=["ratio"]).keys() == {"ratio"}
    with pytest.raises(TideError, match="Did you mean rates"):
        record(run, examples.inputs, names=["rate"])


@pytest.mark.parametrize(
    ("hand", "message"),
    [
        (Silence("X"), "no target 'X'"),
        (Silence("20"), "within 0-19"),
        (Silence([-1]), "within 0-19"),
        (Silence([0.5]), "within 0-19"),
        (Silence([]), "within 0-19"),
        (Silence("E", "0-2"), "within 1-4"),
        (Silence("E", "3-2"), "rising"),
        (Drive("E", float("nan")), "finite"),
    ],
)
def test_a_mistaken_intervention_is_refused(tiny_model_config, hand, message):
    with pytest.raises(TideError, match=message):
        schedule([hand], build_model(tiny_model_config, 3))


def test_images_must_be_a_batch_of_bytes(run, examples):
    for images in (examples.inputs / 255, examples.inputs[0], examples.inputs[:0]):
        with pytest.raises(TideError, match="uint8 of shape"):
            record(run, images)
