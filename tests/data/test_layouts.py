"""Sets as they are published: among wrappers, annotations and unlabelled splits."""

import dataclasses

import numpy as np
import pytest

from tests.data.samples import (
    folder_config,
    labels_by_shade,
    noise,
    open_folder,
    save,
    shades,
    write_classes,
)
from tide_jax.errors import TideError
from tide_jax.tasks import open_dataset, open_test_set

TENCH, SEA_SNAKE = "n01440764", "n01751748"


def lay_out(root, folders):
    """Write two pictures in each folder, or a text in one whose name ends with a dot."""
    for shade, folder in enumerate(folders.split(), 1):
        if folder.endswith("."):
            (root / folder[:-1]).mkdir(parents=True)
            (root / folder[:-1] / "0").write_text("<annotation/>")
        else:
            write_classes(root, {folder: shade})


@pytest.mark.parametrize(
    ("folders", "classes", "scored"),
    [
        ("images/Images/cat images/Images/dog annotations/Annotation/cat.", "cat dog", None),
        ("cat dog meta. scripts.", "cat dog", None),
        ("cat dog masks test unlabeled", "cat dog", None),
        ("images/cat images/dog masks/cat masks/dog", "cat dog", None),
        ("cat/images dog/images cat/masks dog/masks", "cat dog", None),
        ("train/cat train/dog test unlabeled", "cat dog", None),
        ("train/cat train/dog val/cat test", "cat dog", 3),
        ("cat dog test/cat", "cat dog", 3),
        ("train/cat train/dog test/images", "cat dog", None),
        ("train_1/cat train_2/dog Test/cat", "cat dog", 3),
        ("mask no_mask", "mask no_mask", None),
        ("with_mask without_mask", "with_mask without_mask", None),
        ("cat_images dog_images", "cat_images dog_images", None),
        ("invalid valid", "invalid valid", None),
        ("set1 set2", "set1 set2", None),
    ],
)
def test_the_classes_are_found_among_the_rest(tmp_path, folders, classes, scored):
    lay_out(tmp_path, folders)
    data = open_folder(tmp_path)
    assert data.info.class_names == tuple(classes.split())
    assert labels_by_shade(data.train) == {1: 0, 2: 1}
    assert set(shades(data.test)) == ({scored} if scored else {1, 2})


@pytest.mark.parametrize(
    "folders", ["train test", "seg_train seg_test", "images masks", "x_images_1 x_images_2"]
)
def test_folders_that_only_organise_a_set_are_classes_only_if_asked(tmp_path, folders):
    lay_out(tmp_path, folders)
    cause = "--config=sheet" if "masks" in folders else "no labels"
    with pytest.raises(TideError, match=rf"{cause}.*data\.labels=folders"):
        open_folder(tmp_path)
    asked = open_folder(tmp_path, labels="folders")
    assert asked.info.class_names == tuple(sorted(folders.split()))
    assert shades(open_test_set(folder_config(tmp_path), asked.info)) == [1, 2]


def test_imagenet_from_kaggle(tmp_path):
    root = tmp_path / "ILSVRC"
    lay_out(root, f"Data/CLS-LOC/train/{TENCH} Data/CLS-LOC/train/{SEA_SNAKE} ImageSets/CLS-LOC.")
    lay_out(root, f"Annotations/CLS-LOC/train/{TENCH}.")
    for split in ("val", "test"):
        save(root / f"Data/CLS-LOC/{split}/ILSVRC2012_{split}_00000001.JPEG", noise(8, 8))
    (tmp_path / "LOC_val_solution.csv").write_text(
        f"ImageId,PredictionString\nILSVRC2012_val_00000001,{SEA_SNAKE} 1 1 9 9\n"
    )
    data = open_folder(tmp_path, name="imagenet")
    assert (labels_by_shade(data.train), list(data.test.labels)) == ({1: 0, 2: 65}, [65])


def test_imagenet_from_hugging_faces_tar_files(tmp_path):
    for shard, wnid in enumerate((TENCH, SEA_SNAKE)):
        save(tmp_path / f"train_images_{shard}/{wnid}_7_{wnid}.JPEG", noise(8, 8))
    save(tmp_path / f"val_images/ILSVRC2012_val_00000001_{SEA_SNAKE}.JPEG", noise(8, 8))
    data = open_folder(tmp_path, name="imagenet")
    assert (list(data.train.labels), list(data.test.labels)) == ([0, 65], [65])


def test_a_subset_of_imagenet_is_scored_on_its_share_of_the_flat_val(tmp_path):
    lay_out(tmp_path, f"train/{TENCH} train/{SEA_SNAKE}")
    for number in (1, 2):
        save(tmp_path / f"val/ILSVRC2012_val_{number:08}.JPEG", np.full((8, 8), 9 * number, "u1"))
    assert labels_by_shade(open_folder(tmp_path).test) == {9: 1}


def write_numbered(root, numbers):
    for number in numbers:
        save(root / "ab"[number % 2] / f"{number // 2}.png", np.full((8, 8), number, np.uint8))


def test_a_held_out_share_stays_held_out_as_files_come_and_go(tmp_path):
    write_numbered(tmp_path / "set", range(100))
    first = open_folder(tmp_path / "set", validation_share=0.2)
    trained, held, validation = map(shades, (first.train, first.test, first.validation))

    def file(number):
        return tmp_path / "set" / "ab"[number % 2] / f"{number // 2}.png"

    write_numbered(tmp_path / "set", range(100, 140))
    file(trained[0]).replace(file(held[0]))
    file(trained[1]).unlink()
    config = folder_config((tmp_path / "set").rename(tmp_path / "moved"), validation_share=0.2)
    resumed = open_dataset(config, first.info)
    assert shades(open_test_set(config, first.info)) == shades(resumed.test) == held[1:]
    assert shades(resumed.validation) == validation
    assert shades(resumed.train) == [trained[0], *trained[2:], *range(100, 140)]


def test_trained_pictures_are_not_scored_when_the_test_split_is_gone(tmp_path):
    lay_out(tmp_path, "train/a train/b test/a")
    info = open_folder(tmp_path).info
    with pytest.raises(TideError, match="holdout_share=1"):
        open_test_set(folder_config(tmp_path / "train"), info)


def test_a_run_of_release_0_1_keeps_its_cut_and_its_files(tmp_path):
    write_numbered(tmp_path, range(20))
    save(tmp_path / "a/masks/0.png", np.full((8, 8), 99, np.uint8))
    stored = dataclasses.replace(open_folder(tmp_path).info, every_picture=True, held_out=None)
    data = open_dataset(folder_config(tmp_path, holdout_share=0.2), stored)
    assert (shades(data.test), len(data.train)) == ([8, 11, 15, 99], 17)
