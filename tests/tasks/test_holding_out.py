"""A warning of trained examples needs their content, and not only their names."""

import numpy as np
import pytest

from tide_jax.data import Source
from tide_jax.data.splits.identity import DataRecord
from tide_jax.tasks import Task
from tide_jax.tasks.holding_out import without_trained


class Numbered(Source):
    """A user's source of ten examples, whose keys are their places."""

    def __init__(self, checksum):
        self._checksum = checksum

    def __len__(self):
        return 10

    def __getitem__(self, index):
        return np.zeros(3), 0

    def key(self, index):
        return bytes([index])

    def checksum(self, index):
        return self._checksum


@pytest.mark.parametrize(("trained", "scored", "warns"), [(0, 0, 0), (7, 8, 0), (7, 7, 1)])
def test_examples_with_the_same_keys_match_only_by_a_checksum(trained, scored, warns, caplog):
    record = DataRecord.of({"train": Numbered(trained)})
    without_trained(Task(None, None, Numbered(scored)), record)
    assert caplog.text.count("trained on at least 10 of the 10") == warns
