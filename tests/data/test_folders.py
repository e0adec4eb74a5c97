import os
import pickle
import tarfile
import tracemalloc
import unicodedata

import numpy as np
import pytest

from tests.data.samples import (
    folder_config,
    labels_by_shade,
    noise,
    open_folder,
    plain_info,
    save,
    shades,
    write_classes,
)
from tide_jax.data import FileSource, eval_batches
from tide_jax.errors import TideError
from tide_jax.tasks import open_dataset, open_test_set

PETS = {"cat": 10, "dog": 20}


@pytest.mark.parametrize(
    ("train", "test"),
    [
        ("train", "test"),
        ("Training", "VALIDATION"),
        ("wrapper/inner/train", "wrapper/inner/val"),
        ("train_test_data/train", "train_test_data/test"),
        ("seg_train/seg_train", "seg_test/seg_test"),
    ],
)
def test_splits_under_their_usual_names(tmp_path, train, test):
    write_classes(tmp_path / train, PETS, 3)
    write_classes(tmp_path / test, {"dog": 21})
    write_classes(tmp_path / "__MACOSX", PETS)
    write_classes(tmp_path / train, {".ipynb_checkpoints": 99})
    data = open_folder(tmp_path)
    assert data.info.class_names == ("cat", "dog")
    assert (len(data.train), labels_by_shade(data.train)) == (6, {10: 0, 20: 1})
    assert (len(data.test), labels_by_shade(data.test)) == (2, {21: 1})
    assert data.validation is None


def test_which_split_is_scored(tmp_path):
    for split, shade in {"train": 1, "val": 2, "night": 3}.items():
        write_classes(tmp_path / split, dict.fromkeys(PETS, shade), 1)
    save(tmp_path / "test" / "unlabelled.png", noise(8, 8))
    assert shades(open_folder(tmp_path).test) == [2, 2]
    assert shades(open_folder(tmp_path, test_split="night").test) == [3, 3]
    write_classes(tmp_path / "test", {"cat": 4})
    assert shades(open_folder(tmp_path).test) == [4, 4]
    with pytest.raises(TideError, match="no labelled split 'day'"):
        open_folder(tmp_path, test_split="day")


def test_a_class_may_be_called_train(tmp_path):
    write_classes(tmp_path / "flat", {"bus": 1, "train": 2, "test tube": 3})
    assert open_folder(tmp_path / "flat").info.class_names == ("bus", "test tube", "train")
    write_classes(tmp_path / "nested", {"bus/red": 1, "train/steam": 2})
    with pytest.raises(TideError, match="split or a class"):
        open_folder(tmp_path / "nested")


def test_folder_10_is_label_10(tmp_path):
    write_classes(tmp_path, {str(number): number for number in range(12)})
    assert labels_by_shade(open_folder(tmp_path).train) == {n: n for n in range(12)}


def test_names_in_any_encoding_and_links(tmp_path):
    write_classes(tmp_path / "set/train", {unicodedata.normalize("NFD", "café"): 1})
    write_classes(tmp_path / "set/test", {"café": 2})
    try:
        save(tmp_path / "elsewhere" / os.fsdecode(b"\xff.png"), np.full((8, 8), 3, np.uint8))
    except OSError:
        pytest.skip("This file system takes only UTF-8 names.")
    (tmp_path / "set/train" / os.fsdecode(b"th\xe9")).symlink_to(tmp_path / "elsewhere")
    data = open_folder(tmp_path / "set")
    assert data.info.class_names == ("café", "th\\xe9")
    assert labels_by_shade(data.train) | labels_by_shade(data.test) == {1: 0, 2: 0, 3: 1}


def test_shares_are_seeded_disjoint_and_even_over_classes(tmp_path):
    for shade in range(60):
        save(tmp_path / "ab"[shade >= 40] / f"{shade}.png", np.full((8, 8), shade, np.uint8))
    options = {"holdout_share": 0.25, "validation_share": 0.2}
    data = open_folder(tmp_path, **options)
    splits = data.train, data.validation, data.test
    assert sorted(shade for split in splits for shade in shades(split)) == list(range(60))
    counts = [np.bincount([label for _, label in split]).tolist() for split in splits]
    assert counts == [[24, 12], [6, 3], [10, 5]]

    scored = open_test_set(folder_config(tmp_path, holdout_share=0.25), data.info)
    assert shades(scored) == shades(data.test)
    assert shades(open_folder(tmp_path, split_seed=1, **options).test) != shades(data.test)
    assert len(open_test_set(folder_config(tmp_path, holdout_share=1), data.info)) == 60


def test_a_class_keeps_its_last_picture(tmp_path):
    write_classes(tmp_path, {"rare": 1}, 1)
    write_classes(tmp_path, {"common": 2}, 3)
    data = open_folder(tmp_path, holdout_share=0.9)
    assert (shades(data.train), shades(data.test)) == ([1, 2], [2, 2])


def test_one_picture_in_each_class(tmp_path, caplog):
    write_classes(tmp_path, {f"c{shade}": shade for shade in range(10)}, 1)
    data = open_folder(tmp_path)
    assert (len(data.train), len(data.test)) == (9, 1)
    assert "holdout_share=0" in caplog.text
    data = open_folder(tmp_path, holdout_share=0)
    assert shades(data.train) == shades(data.test) == list(range(10))


def test_a_test_folder_follows_the_classes_of_the_model(tmp_path):
    write_classes(tmp_path / "test", {"Dog": 20})
    config = folder_config(tmp_path)
    source = open_test_set(config, plain_info(class_names=["ant", "cat", "dog"]))
    assert labels_by_shade(source) == {20: 2}
    with pytest.raises(TideError, match=r"class 'Dog'.*Did you mean Dogs"):
        open_test_set(config, plain_info(class_names=["Cats", "Dogs"]))
    with pytest.raises(TideError, match="no training split"):
        open_dataset(config)


@pytest.mark.parametrize("names", [("t-shirt_top", "Ankle Boot"), ("0", "9")])
def test_a_named_set_keeps_its_own_label_order(tmp_path, names):
    write_classes(tmp_path, dict(zip(names, (1, 2), strict=True)))
    assert labels_by_shade(open_folder(tmp_path, name="fashion_mnist").train) == {1: 0, 2: 9}


def test_imagenet_with_its_validation_images_as_published(tmp_path):
    write_classes(tmp_path / "train", {"n01440764": 1, "n15075141": 2})
    for number in (1, 2, 50_000):
        save(tmp_path / f"val/ILSVRC2012_val_{number:08}.JPEG", noise(8, 8))
    data = open_folder(tmp_path, name="imagenet")
    assert labels_by_shade(data.train) == {1: 0, 2: 999}
    assert [label for _, label in data.test] == [65, 970, 355]  # Caffe's val.txt


def test_info_comes_from_the_training_images(tmp_path):
    images = noise(6, 12, 12, 3) // np.array([1, 2, 4], np.uint8)
    for number, image in enumerate(images):
        save(tmp_path / "train" / "ab"[number % 2] / f"{number}.png", image)
    write_classes(tmp_path / "test", {"a": 255})
    info = open_folder(tmp_path).info
    assert (info.image_size, info.resize, info.channels) == (12, 12, 3)
    np.testing.assert_allclose(info.mean, images.mean((0, 1, 2)) / 255, atol=1e-4)
    np.testing.assert_allclose(info.std, images.std((0, 1, 2)) / 255, atol=1e-4)
    info = open_folder(tmp_path, image_size=112, channels=1).info
    assert (info.image_size, info.resize, len(info.mean)) == (112, 128, 1)


def test_large_grey_pictures_saved_as_colour(tmp_path):
    for name in PETS:
        save(tmp_path / name / "a.png", np.zeros((300, 400, 3), np.uint8))
    info = open_folder(tmp_path, holdout_share=0).info
    assert (info.image_size, info.resize, info.channels) == (224, 256, 1)
    assert info.std[0] > 0


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (["cat/a.png", "dog/a.png", "owl/Thumbs.db"], "owl has no pictures"),
        (["cat/a.png", "cat/b.png"], "one class"),
        (["a.png", "b.png"], "Found no data set"),
        (["cat/a.png", "dog/a.png"], r"Cannot read .*a\.png"),
        ([], "does not exist"),
    ],
)
def test_faulty_folders(tmp_path, files, message):
    for file in files:
        (tmp_path / "set" / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "set" / file).touch()
    with pytest.raises(TideError, match=message) as error:
        open_folder(tmp_path / "set")
    assert str(error.value).count("\n") <= 1


def test_small_pictures_are_decoded_once_and_large_ones_are_not_kept(tmp_path):
    small, large = (
        open_folder(write_classes(tmp_path / str(size), PETS, size=size), holdout_share=0).train
        for size in (32, 128)
    )
    for size in (32, 128):
        write_classes(tmp_path / str(size), dict.fromkeys(PETS, 0), size=size)
    assert (shades(small), shades(large)) == ([10, 10, 20, 20], [0, 0, 0, 0])


def test_the_index_is_compact_and_pickles():
    files = ((f"/data/imagenet/train/n{i // 1000:08}/{i:09}_00000.JPEG", i) for i in range(20_000))
    tracemalloc.start()
    source = FileSource(files)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 50 * len(source)
    copy = pickle.loads(pickle.dumps(source))
    assert copy.path(-1) == "/data/imagenet/train/n00000019/000019999_00000.JPEG"


def test_real_photographs(shared_data, tmp_path):
    with tarfile.open(shared_data / "imagenet-sample.tar") as tar:
        tar.extractall(tmp_path, filter="data")
    config = folder_config(tmp_path, name="imagenet", holdout_share=0)
    data = open_dataset(config)
    lines = (shared_data / "imagenet-wnids.txt").read_text().splitlines()
    assert data.info.class_names == tuple(line.split()[0] for line in lines)
    [batch] = eval_batches(data.test, data.info, config, batch_size=200)
    assert len(set(batch.labels)) == 200
    np.testing.assert_allclose(batch.inputs.mean((0, 1, 2)) / 255, data.info.mean, atol=0.02)
