import os
import resource
import shutil
from contextlib import closing, nullcontext
from pathlib import Path

import chex
import jax
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec, SingleDeviceSharding

from tide_jax.errors import TideError
from tide_jax.runtime.devices import data_mesh
from tide_jax.workdir import Workdir
from tide_jax.workdir.saver import Saver


def tree(step, size=1000):
    return {"variables": {"w": np.random.default_rng(step).random(size, np.float32)}}


def save(tmp_path, scores):
    checkpoints = Workdir(tmp_path).checkpoints
    with closing(Saver(checkpoints, keep=2)) as saver:
        for step, score in enumerate(scores, start=1):
            saver.save(step, tree(step), {"score": score})
    return checkpoints


def test_the_best_and_the_latest_are_kept_and_nan_is_never_best(tmp_path):
    checkpoints = save(tmp_path, [0.1, 0.9, 0.9, float("nan"), None])
    assert checkpoints.steps() == [2, 4, 5]
    assert [checkpoints.find(which) for which in ("best", "latest", "4", 4)] == [2, 5, 4, 4]
    np.testing.assert_array_equal(checkpoints.read_variables(2)["w"], tree(2)["variables"]["w"])
    with pytest.raises(TideError, match="Choose from latest, best, 2, 4, 5"):
        checkpoints.find(3)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def test_damage_to_any_file_falls_back_to_the_one_before(tmp_path, capsys):
    checkpoints = save(tmp_path, [0.1, 0.2])
    for path in [path for path in checkpoints.folder(2).rglob("*") if path.is_file()]:
        whole = path.read_bytes()
        for damage in (flip_a_bit, lambda path: path.write_bytes(b""), lambda path: path.unlink()):
            damage(path)
            assert checkpoints.find("latest") == checkpoints.find("best") == 1
            assert "2 is damaged" in capsys.readouterr().err
            path.write_bytes(whole)
    assert checkpoints.find() == 2


def test_with_none_intact_nothing_is_made_up(tmp_path):
    checkpoints = save(tmp_path, [None])
    shutil.rmtree(checkpoints.folder(1) / "d")
    with pytest.raises(TideError, match="no intact checkpoint"):
        checkpoints.find()


def test_a_write_that_runs_out_of_room_loses_nothing(tmp_path):
    checkpoints = save(tmp_path, [None, None])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**22, limits[1]))
    try:
        with pytest.raises(TideError, match="Make room"), closing(Saver(checkpoints, 2)) as saver:
            saver.save(3, tree(3, size=2**22), {})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert sorted(path.name for path in checkpoints.path.iterdir()) == ["1", "2"]
    assert (checkpoints.find(1), checkpoints.find()) == (1, 2)


def test_what_four_devices_saved_opens_on_one_even_if_training_goes_on(tmp_path):
    checkpoints, values = Workdir(tmp_path).checkpoints, np.arange(2**20, dtype=np.float32)
    split = jax.jit(
        lambda x: x + 0, out_shardings=NamedSharding(data_mesh(), PartitionSpec("data"))
    )
    array = split(values)
    with closing(Saver(checkpoints, 2)) as saver:
        saver.save(1, {"w": array}, {})
        jax.jit(lambda x: -x, donate_argnums=0)(array).block_until_ready()
    one = SingleDeviceSharding(jax.devices()[0])
    restored = checkpoints.read(
        1, {"w": jax.ShapeDtypeStruct(values.shape, "float32", sharding=one)}
    )
    assert restored["w"].sharding == one
    np.testing.assert_array_equal(restored["w"], values)


@pytest.mark.parametrize(
    "name", ["run[v2]", "a*b?", "**", "{x} #%20|:'\\", "猫", os.fsdecode(b"caf\xe9")]
)
def test_a_checkpoint_opens_whatever_its_paths_characters(tmp_path, name):
    checkpoints = save(tmp_path / name / "run", [0.1, 0.2])
    np.testing.assert_array_equal(checkpoints.read_variables(2)["w"], tree(2)["variables"]["w"])


def test_without_links_a_pattern_in_the_path_is_harmless_too(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(Path, "symlink_to", refuse)
    checkpoints = save(tmp_path / "run[v2]", [None])
    assert (checkpoints.folder(1) / "manifest.ocdbt").exists()
    np.testing.assert_array_equal(checkpoints.read_variables(1)["w"], tree(1)["variables"]["w"])


def test_a_checkpoint_that_release_0_1_left_unjoined_is_recovered(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("tide_jax.workdir.saver.plainly_named", nullcontext)
        patch.setattr("tide_jax.workdir.saver.join_parts", lambda _: None)
        checkpoints = save(tmp_path / "run[v2]", [None])
    assert not (checkpoints.folder(1) / "manifest.ocdbt").exists()
    np.testing.assert_array_equal(checkpoints.read_variables(1)["w"], tree(1)["variables"]["w"])
    assert checkpoints.find() == 1


def test_variables_of_any_structure_come_back(tmp_path):
    variables = {
        "a": {"pair": [np.arange(3.0), np.array(2, np.int32)], "none": {}},
        "b.c": np.eye(2) > 0,
    }
    checkpoints = Workdir(tmp_path).checkpoints
    with closing(Saver(checkpoints, 2)) as saver:
        saver.save(1, {"variables": jax.device_put(variables), "training": np.ones(2)}, {})
    chex.assert_trees_all_equal(checkpoints.read_variables(1), variables)
