"""Pictures with masks, as arrays and as files, and tensors from other libraries."""

import numpy as np
import pytest
from PIL import Image

import tide_jax
from tide_jax.cli import main
from tide_jax.config import load_config, override
from tide_jax.config.data import DataConfig
from tide_jax.errors import TideError
from tide_jax.tasks import from_arrays, from_function, from_spikes
from tide_jax.tasks.opening import open_task

PICTURES = np.random.default_rng(0).integers(256, size=(20, 12, 16, 3), dtype="u1")
MASKS = PICTURES[..., 0] // 90


def sheet(**changes):
    options = {"train.steps": 2, "optim.warmup_steps": 1, "model.sheet.patience": 4}
    return override(load_config("sheet"), options | {"data.batch_size": 4} | changes)


def save(folder, pictures, masks):
    for name, ending, arrays in (("images", "", pictures), ("masks", "_mask", masks)):
        (folder / name).mkdir(parents=True)
        for index, array in enumerate(arrays):
            Image.fromarray(array).save(folder / name / f"{index:02}{ending}.png")


def test_grey_scans_with_a_label_for_each_pixel_are_pictures():
    scans = PICTURES[..., 0] / 255
    assert from_arrays((scans, scans > 0.7)).info.input_shape == (12, 16, 1)


@pytest.mark.parametrize("axis", [1, 3])
def test_a_masks_axis_of_one_is_dropped(axis):
    split = PICTURES, np.expand_dims(MASKS, axis)
    np.testing.assert_array_equal(from_arrays(split, split).test.labels, MASKS)


def test_255_beside_other_classes_must_be_settled_before_training(tmp_path):
    masks = np.where(PICTURES[..., 1] > 200, 255, MASKS).astype("u1")
    with pytest.raises(TideError, match=r"y != 255"):
        tide_jax.train(sheet(), tmp_path / "run", task=from_arrays((PICTURES, masks)))
    split = PICTURES, masks, masks != 255
    expected = np.where(masks == 255, -1, MASKS.astype(int))
    np.testing.assert_array_equal(from_arrays(split, split).test.labels, expected)
    for name in ("train", "test"):
        save(tmp_path / "set" / name, PICTURES, masks)
    with pytest.raises(TideError, match=r"data\.missing=255"):
        open_task(DataConfig(name="masks", dir=str(tmp_path / "set")))
    task = open_task(DataConfig(name="masks", dir=str(tmp_path / "set"), missing="255"))
    np.testing.assert_array_equal(task.test.labels, expected)


def test_folders_of_pictures_and_masks_train_a_sheet_and_are_not_two_classes(tmp_path, capsys):
    save(tmp_path / "set" / "train", PICTURES[:, :8, :8], (MASKS[:, :8, :8] > 0) * np.uint8(255))
    save(tmp_path / "set" / "test", PICTURES[:3], (MASKS[:3] > 0) * np.uint8(255))
    with pytest.raises(TideError, match="--config=sheet"):
        open_task(DataConfig(name="folder", dir=str(tmp_path / "set")))
    assert main(["data", str(tmp_path / "set"), f"--output={tmp_path}/a.png"]) == 0
    assert "pictures with masks" in capsys.readouterr().out

    config = sheet(**{"data.dir": str(tmp_path / "set")})
    tide_jax.train(config, tmp_path / "run")
    run = tide_jax.train(override(config, {"train.steps": 3}), tmp_path / "run")
    right = (run.predict(PICTURES[:3]).labels == 255 * (MASKS[:3] > 0)).mean()
    assert tide_jax.evaluate(tide_jax.load(tmp_path / "run"))["top1"] == pytest.approx(right)
    (tmp_path / "set" / "test" / "masks" / "01_mask.png").unlink()
    with pytest.raises(TideError, match=r"01\.png has no file of its name"):
        open_task(config.data)


def test_tensors_with_gradients_or_in_bfloat16_are_read():
    torch = pytest.importorskip("torch")
    x = torch.nn.Linear(5, 3)(torch.ones(60, 5).cumsum(0))
    for given in (x, x.detach().bfloat16()):
        split = given, torch.arange(60) % 2
        np.testing.assert_allclose(from_arrays(split, split).test.inputs, x.detach(), rtol=1e-2)


def test_an_xarray_says_which_axis_is_time():
    xarray = pytest.importorskip("xarray")
    counts = np.random.default_rng(0).poisson(0.3, (60, 12, 30))
    given = xarray.DataArray(counts + 0.5, dims=("trial", "channel", "time"))
    split = given, np.arange(60) % 2
    np.testing.assert_array_equal(from_arrays(split, split).test[0][0], counts[0].T + 0.5)
    spikes = from_spikes(xarray.DataArray(counts, dims=("trial", "neuron", "time")))
    assert spikes.info.input_shape == (30, 12)


def test_a_function_may_draw_classes_that_were_too_rare_to_be_seen():
    def draw(random):
        return random.normal(size=3), min(int(random.exponential(8)), 70)

    task = from_function(draw, target="classes")
    assert task.info.class_names == tuple(map(str, range(len(task.info.class_names))))


def test_pictures_of_several_sizes_are_scored_by_size_and_by_iou(tmp_path, capsys):
    def cut(arrays):
        return [x[:8, :5] if i % 2 else x for i, x in enumerate(arrays)]

    pictures, masks = cut(PICTURES), cut(MASKS)
    task = from_arrays((pictures[:8], masks[:8]), (pictures[8:], masks[8:]))
    run = tide_jax.train(sheet(), tmp_path / "run", task=task)
    found, answers = tide_jax.evaluate(run), run.predict(pictures[8:]).labels
    assert [(x["size"], x["examples"]) for x in found["by_size"]] == [("8×5", 6), ("12×16", 6)]
    small = np.equal(answers[1::2], masks[9::2]).mean()
    assert found["by_size"][0]["top1"] == pytest.approx(small)
    said, true = (np.concatenate([x.ravel() for x in part]) for part in (answers, masks[8:]))
    ious = [((said == c) & (true == c)).sum() / ((said == c) | (true == c)).sum() for c in range(3)]
    assert found["iou_by_class"] == pytest.approx(ious)
    assert found["iou"] == pytest.approx(np.mean(ious))

    for name in ("train", "test"):
        save(tmp_path / "set" / name, pictures, masks)
    task = open_task(DataConfig(name="masks", dir=str(tmp_path / "set")))
    np.testing.assert_array_equal(task.test[1][0], pictures[1])
    with pytest.raises(TideError, match=r"Picture 1 .* \(8, 5, 3\), and its labels are \(7, 5\)"):
        from_arrays((pictures[:2], [masks[0], masks[1][1:]]))
