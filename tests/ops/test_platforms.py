"""What the training step lowers to, on a GPU and on a CPU."""

import re

import pytest

from tide_jax.config import load_config, override
from tide_jax.data import describe
from tide_jax.runtime.devices import data_mesh
from tide_jax.training.learner import Learner


def traced_step(config):
    return Learner(config, describe(config.data), data_mesh()).trace()


@pytest.mark.parametrize("name", ["mnist", "imagenet"])
def test_a_gpu_keeps_xlas_own_depthwise_convolutions(name):
    step = traced_step(load_config(name))
    cuda, cpu = (step.lower(lowering_platforms=(x,)).as_text() for x in ("cuda", "cpu"))
    assert "feature_group_count = 64" in cuda
    assert "feature_group_count = 64" not in cpu


def test_the_program_does_not_grow_with_ticks(tiny_config):
    few, many = (
        traced_step(override(tiny_config, {"model.ticks": ticks})).lower().as_text().count("\n")
        for ticks in (5, 50)
    )
    assert many <= 1.01 * few


def test_devices_exchange_nothing_inside_a_loop(tiny_config):
    program = traced_step(tiny_config).lower().compile().as_text()
    exchanges = re.findall(r" all-(?:reduce|gather|to-all)\(.*", program)
    assert exchanges
    assert [line for line in exchanges if "while/body" in line] == []
