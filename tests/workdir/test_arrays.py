"""The quick reader of checkpoints leaves to Orbax whatever it does not recognise."""

import json
from unittest import mock

import chex
import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest

from tide_jax.workdir import arrays

VARIABLES = {"a": {"pair": [np.arange(3.0, dtype="f4"), np.array(2, "i4")], "none": {}}}


def save(folder, variables=VARIABLES, **options):
    with ocp.Checkpointer(ocp.PyTreeCheckpointHandler(**options)) as saver:
        saver.save(folder, {"variables": variables, "training": np.ones(2)})
    return folder


def test_todays_layout_needs_no_orbax(tmp_path):
    folder = save(tmp_path / "1", jax.device_put(VARIABLES))
    with mock.patch.object(arrays, "_read_with_orbax", side_effect=AssertionError):
        chex.assert_trees_all_equal(arrays.read_branch(folder, "variables"), VARIABLES)


@pytest.mark.parametrize("change", ["another store", "a new field"])
def test_another_layout_is_read_by_orbax(tmp_path, change):
    folder = save(tmp_path / "1", jax.device_put(VARIABLES), use_ocdbt=change != "another store")
    if change == "a new field":
        metadata = json.loads((folder / "_METADATA").read_text())
        (folder / "_METADATA").write_text(json.dumps(metadata | {"scaled_by": None}))
    with mock.patch.object(arrays, "_read_with_orbax", wraps=arrays._read_with_orbax) as orbax:
        read = arrays.read_branch(folder, "variables")
    orbax.assert_called_once()
    chex.assert_trees_all_equal(read, VARIABLES)
    assert all(type(leaf) is np.ndarray for leaf in jax.tree.leaves(read))


def test_a_value_that_is_no_array_is_read_by_orbax(tmp_path):
    folder = save(tmp_path / "1", {"name": "tide", "w": np.ones(2)})
    assert arrays.read_branch(folder, "variables")["name"] == "tide"
