import importlib.util
import io
import os
import pickle
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
import tensorflow_datasets as tfds
from PIL import Image

from tests.data.samples import noise
from tide_jax.config.data import DataConfig
from tide_jax.data import eval_batches
from tide_jax.data.formats import tfds_preparation
from tide_jax.data.labels.names import imagenet_wnids
from tide_jax.errors import TideError
from tide_jax.tasks import open_dataset

HAS_TENSORFLOW = importlib.util.find_spec("tensorflow") is not None
needs_tensorflow = pytest.mark.skipif(not HAS_TENSORFLOW, reason="The tfds extra is not installed.")

IMAGES = noise(12, 10, 10, 3)
SPLITS = {"train": range(7), "validation": range(7, 10), "test": range(10, 12)}


class TideShapes(tfds.core.GeneratorBasedBuilder):
    """As in ImageNet, the test split has no labels."""

    VERSION = tfds.core.Version("1.0.0")
    CLASS_NAMES = ("square", "circle", "star")

    def _info(self):
        features = {
            "picture": tfds.features.Image(encoding_format="png"),
            "shape": tfds.features.ClassLabel(names=self.CLASS_NAMES),
            "colour": tfds.features.ClassLabel(num_classes=9),
        }
        return tfds.core.DatasetInfo(
            builder=self,
            features=tfds.features.FeaturesDict(features),
            supervised_keys=("picture", "shape"),
        )

    def _split_generators(self, dl_manager):
        return {split: self._generate_examples(split) for split in SPLITS}

    def _generate_examples(self, split):
        for index in SPLITS[split]:
            label = -1 if split == "test" else index % 3
            png = io.BytesIO()  # TFDS would need TensorFlow to encode an array.
            Image.fromarray(IMAGES[index]).save(png, "PNG")
            yield index, {"picture": png.getvalue(), "shape": label, "colour": 8}


def write(folder, form="array_record", builder=TideShapes):
    config = tfds.download.DownloadConfig(try_download_gcs=False, num_shards=2)
    builder(data_dir=folder, file_format=form).download_and_prepare(download_config=config)
    return folder


@pytest.fixture(
    scope="module", params=["array_record", pytest.param("tfrecord", marks=needs_tensorflow)]
)
def prepared(request, tmp_path_factory):
    return write(tmp_path_factory.mktemp(request.param), request.param)


def shapes_config(folder, **options):
    return DataConfig(name="tfds:tide_shapes", dir=str(folder), **options)


def assert_is_split(examples, split):
    found = sorted((image.tobytes(), label) for image, label in examples)
    assert found == sorted((IMAGES[index].tobytes(), index % 3) for index in SPLITS[split])


@pytest.mark.parametrize("below", ["", "tide_shapes", "tide_shapes/1.0.0"])
def test_a_prepared_set(prepared, below):
    data = open_dataset(shapes_config(prepared / below))
    assert data.info.class_names == TideShapes.CLASS_NAMES
    assert (data.info.image_size, data.info.channels) == (10, 3)
    np.testing.assert_allclose(data.info.mean, IMAGES[:7].mean((0, 1, 2)) / 255, atol=1e-4)
    assert_is_split(pickle.loads(pickle.dumps(data.train)), "train")
    assert_is_split(data.test, "validation")


def test_workers_read_records(prepared, monkeypatch):
    monkeypatch.setattr("tide_jax.data.sets.in_memory._MAX_SET_BYTES", 0)
    config = shapes_config(prepared, workers=1)
    data = open_dataset(config)
    [batch] = eval_batches(data.train, data.info, config, batch_size=7)
    assert_is_split(zip(batch.inputs, batch.labels, strict=True), "train")


def test_an_unlabelled_split_is_refused(prepared):
    with pytest.raises(TideError, match="no labelled split 'test'"):
        open_dataset(shapes_config(prepared, test_split="test"))


def test_another_set_is_refused(prepared):
    with pytest.raises(TideError, match="holds tide_shapes, not mnist"):
        open_dataset(DataConfig(name="mnist", dir=str(prepared / "tide_shapes/1.0.0")))


@pytest.mark.parametrize("file", ["*-train.*-00001-*", "dataset_info.json"])
def test_a_cut_short_file(prepared, tmp_path, file):
    shutil.copytree(prepared, tmp_path / "copy")
    [path] = tmp_path.rglob(file)
    os.truncate(path, path.stat().st_size // 2)
    with pytest.raises(TideError, match="Prepare the set again"):
        open_dataset(shapes_config(tmp_path / "copy"))


def test_imagenet_from_the_default_tfds_directory():
    with tfds.core.registered.skip_registration():

        class Imagenet2012(TideShapes):
            CLASS_NAMES = imagenet_wnids()

    write(os.environ["TFDS_DATA_DIR"], builder=Imagenet2012)
    data = open_dataset(DataConfig(name="imagenet"))
    assert data.info.image_size == 224
    assert_is_split(data.test, "validation")


def test_an_unknown_name(tmp_path):
    with pytest.raises(TideError, match="Did you mean tide_shapes"):
        open_dataset(DataConfig(name="tfds:tide_shape", dir=str(tmp_path)))


def test_a_set_is_prepared_once_for_all_tasks_in_another_process(tmp_path, monkeypatch):
    # This set, unlike the real ones, is written without TensorFlow.
    monkeypatch.setattr(tfds_preparation, "_has_tensorflow", lambda: True)
    with mock.patch("subprocess.run", wraps=subprocess.run) as run, ThreadPoolExecutor() as pool:
        for data in pool.map(open_dataset, [shapes_config(tmp_path)] * 2):
            assert_is_split(data.train, "train")
    [call] = run.call_args_list
    assert call.kwargs["env"]["CUDA_VISIBLE_DEVICES"] == "-1"


@pytest.mark.skipif(HAS_TENSORFLOW, reason="The tfds extra is installed.")
def test_preparing_asks_for_the_extra(tmp_path):
    with pytest.raises(TideError, match=r"pip install '\.\[tfds\]'"):
        open_dataset(shapes_config(tmp_path))
