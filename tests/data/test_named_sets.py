import io
import json
import os
import pickle
import tarfile

import numpy as np
import pytest

from tests.data.samples import assert_holds, noise, plain_info, write_idx
from tide_jax.config.data import DataConfig
from tide_jax.data import PictureSpec, describe
from tide_jax.errors import TideError
from tide_jax.tasks import open_dataset, open_test_set

DIGITS, DIGIT_LABELS = noise(5, 28, 28, 1), [3, 9, 0, 1, 1]
PHOTOS = noise(6, 32, 32, 3)


def open_named(name, path="", **options):
    return open_dataset(DataConfig(name=name, dir=str(path), **options))


@pytest.mark.parametrize(
    ("name", "classes", "size", "resize", "mean", "std"),
    [
        ("mnist", 10, 28, 28, (0.1307,), (0.3081,)),
        ("fashion_mnist", 10, 28, 28, (0.2860,), (0.3530,)),
        ("cifar10", 10, 32, 32, (0.4914, 0.4822, 0.4465), (0.2023, 0.1994, 0.2010)),
        ("cifar100", 100, 32, 32, (0.5071, 0.4867, 0.4408), (0.2675, 0.2565, 0.2761)),
        ("imagenet", 1000, 224, 256, (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)),
    ],
)
def test_describe_gives_the_values_of_the_paper(name, classes, size, resize, mean, std):
    info = describe(DataConfig(name=name, dir="/nowhere"))
    assert info == PictureSpec(info.class_names, size, len(mean), mean, std, resize)
    assert len(set(info.class_names)) == classes
    assert PictureSpec.from_dict(json.loads(json.dumps(info.to_dict()))) == info


@pytest.mark.parametrize(
    ("name", "message"),
    [("folder", "Only the data"), ("tfds:beans", "Only the data"), ("cifar-10", "mean cifar10")],
)
def test_describe_refuses(name, message):
    with pytest.raises(TideError, match=message):
        describe(DataConfig(name=name))


def test_the_demo_is_balanced_fashion_mnist():
    data = open_named("demo")
    assert data.info == describe(DataConfig(name="fashion_mnist"))
    assert np.bincount([label for _, label in data.train]).tolist() == [800] * 10
    assert np.bincount([label for _, label in data.test]).tolist() == [200] * 10
    pixels = np.array([image for image, _ in data.train]) / 255
    np.testing.assert_allclose([pixels.mean(), pixels.std()], [0.2860, 0.3530], atol=0.003)


def test_real_mnist(shared_data):
    data = open_named("mnist", shared_data / "mnist")
    assert (len(data.train), len(data.test)) == (60_000, 10_000)
    assert [data.test[index][1] for index in range(5)] == [7, 2, 1, 0, 4]


@pytest.mark.parametrize("folder", ["", "wrapper", "MNIST/raw"])
@pytest.mark.parametrize(("gzipped", "suffix"), [(False, ""), (True, ".gz"), (False, ".gz")])
def test_idx(tmp_path, folder, gzipped, suffix):
    write_idx(tmp_path / folder, DIGITS, DIGIT_LABELS, gzipped=gzipped, suffix=suffix)
    data = open_named("mnist", tmp_path)
    assert_holds(data.train, DIGITS, DIGIT_LABELS)
    assert_holds(data.test, DIGITS[:3], DIGIT_LABELS[:3])


def test_one_set_is_never_taken_for_its_neighbour(tmp_path):
    write_idx(tmp_path / "FashionMNIST/raw", DIGITS, [7] * 5)
    with pytest.raises(TideError, match="Found no data set"):
        open_named("mnist", tmp_path)
    write_idx(tmp_path / "MNIST/raw", DIGITS, DIGIT_LABELS)
    assert_holds(open_named("mnist", tmp_path).train, DIGITS, DIGIT_LABELS)
    assert_holds(open_named("fashion_mnist", tmp_path).train, DIGITS, [7] * 5)


def test_scoring_needs_only_the_test_files_and_matches_classes(tmp_path):
    write_idx(tmp_path, DIGITS, DIGIT_LABELS)
    for path in tmp_path.glob("train*"):
        path.unlink()
    config = DataConfig(name="fashion_mnist", dir=str(tmp_path))
    backwards = plain_info(class_names=describe(config).class_names[::-1])
    assert_holds(open_test_set(config, backwards), DIGITS[:3], [6, 0, 9])
    with pytest.raises(TideError, match="not among the model's"):
        open_test_set(config, describe(DataConfig(name="cifar10")))


@pytest.mark.parametrize("gzipped", [False, True])
@pytest.mark.parametrize("size", [0, 6, 1000])
def test_cut_short_idx(tmp_path, gzipped, size):
    write_idx(tmp_path, DIGITS, DIGIT_LABELS, gzipped=gzipped)
    os.truncate(tmp_path / "train-images-idx3-ubyte", size)
    with pytest.raises(TideError, match="train-images-idx3-ubyte is cut short"):
        open_named("mnist", tmp_path)


def test_wrong_idx_labels(tmp_path):
    write_idx(tmp_path, DIGITS, [1, 2, 3, 10, 4])
    with pytest.raises(TideError, match="label 10, but labels run from 0 to 9"):
        open_named("mnist", tmp_path)
    (tmp_path / "t10k-labels-idx1-ubyte").replace(tmp_path / "train-labels-idx1-ubyte")
    with pytest.raises(TideError, match="3 labels for 5 images"):
        open_named("mnist", tmp_path)
    (tmp_path / "train-labels-idx1-ubyte").unlink()
    with pytest.raises(TideError, match="lacks train-labels"):
        open_named("mnist", tmp_path)


def cifar_files(classes, version):
    """Lay PHOTOS out as CIFAR's page specifies; the last one is the test split."""
    labels = [classes - 1 - index for index in range(6)]
    if classes == 10:
        folder = "cifar-10-batches-" + {"python": "py", "binary": "bin"}[version]
        parts = {f"data_batch_{index + 1}": [index] for index in range(5)} | {"test_batch": [5]}
    else:
        folder, parts = f"cifar-100-{version}", {"train": [0, 1, 2, 3, 4], "test": [5]}
    rows = np.hstack([PHOTOS[..., channel].reshape(6, 1024) for channel in range(3)])
    files = {}
    for name, indices in parts.items():
        if version == "python":
            key = "labels" if classes == 10 else "fine_labels"
            batch = {"data": rows[indices], key: [labels[index] for index in indices]}
            files[f"{folder}/{name}"] = pickle.dumps(batch, 2).replace(b"numpy._", b"numpy.")
        else:
            coarse = [] if classes == 10 else [19]
            records = (bytes([*coarse, labels[index], *rows[index]]) for index in indices)
            files[f"{folder}/{name}.bin"] = b"".join(records)
    return files, labels


def write_files(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)


def write_archive(path, files):
    with tarfile.open(path, "w:gz") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return path


@pytest.mark.parametrize("classes", [10, 100])
@pytest.mark.parametrize("version", ["python", "binary"])
@pytest.mark.parametrize("form", ["unpacked", "archive", "folder of the archive"])
def test_cifar(tmp_path, classes, version, form):
    files, labels = cifar_files(classes, version)
    archive = tmp_path / f"cifar-{classes}-{version}.tar.gz"
    if form == "unpacked":
        write_files(tmp_path, files | cifar_files(110 - classes, version)[0])
    else:
        write_archive(archive, files)
    data = open_named(f"cifar{classes}", archive if form == "archive" else tmp_path)
    assert_holds(data.train, PHOTOS[:5], labels[:5])
    assert_holds(data.test, PHOTOS[5:], labels[5:])


@pytest.mark.parametrize("version", ["python", "binary"])
def test_cut_short_cifar(tmp_path, version):
    files, _ = cifar_files(10, version)
    archive = write_archive(tmp_path / "cifar.tgz", files)
    os.truncate(archive, archive.stat().st_size - 4)
    with pytest.raises(TideError, match=r"cifar\.tgz is cut short"):
        open_named("cifar10", archive)
    write_files(tmp_path, {name: content[:-9] for name, content in files.items()})
    with pytest.raises(TideError, match=r"data_batch_1.* is cut short"):
        open_named("cifar10", tmp_path)


def test_a_pickle_runs_no_code(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    write_files(tmp_path, {"train": pickle.dumps(MakesAFolder())})
    with pytest.raises(TideError, match="would call"):
        open_named("cifar100", tmp_path)
    assert not (tmp_path / "made").exists()


def test_imagenet_cannot_be_downloaded():
    with pytest.raises(TideError, match=r"Set data\.dir to your copy"):
        open_named("imagenet")
