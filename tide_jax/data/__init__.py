"""Data sets, preprocessing and input pipelines. Inputs leave here not yet normalised."""

from tide_jax.data.array_spec import ArraySpec
from tide_jax.data.formats.folders import index_class_folders
from tide_jax.data.pictures.decoding import BrokenImageError, read_image
from tide_jax.data.pictures.files import find_images
from tide_jax.data.pictures.spec import PictureSpec, prepare
from tide_jax.data.pipeline.batches import Batch, Batches, eval_batches, train_batches
from tide_jax.data.place_spec import PlaceSpec
from tide_jax.data.sets.description import describe
from tide_jax.data.sources import ArraySource, FileSource, GeneratedSource, Source, Subset
from tide_jax.data.spec import UNGRADED, Spec
from tide_jax.data.spike_spec import SpikeSpec

__all__ = [
    "UNGRADED",
    "ArraySource",
    "ArraySpec",
    "Batch",
    "Batches",
    "BrokenImageError",
    "FileSource",
    "GeneratedSource",
    "PictureSpec",
    "PlaceSpec",
    "Source",
    "Spec",
    "SpikeSpec",
    "Subset",
    "describe",
    "eval_batches",
    "find_images",
    "index_class_folders",
    "prepare",
    "read_image",
    "train_batches",
]
