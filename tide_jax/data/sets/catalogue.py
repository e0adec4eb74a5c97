"""The named sets: the paper's preprocessing of each, and where its files are published."""

import dataclasses
from collections.abc import Callable

from tide_jax.data.labels import names as class_names
from tide_jax.data.labels.matching import numbered
from tide_jax.data.pictures.augmentation import Augmentation
from tide_jax.data.pictures.spec import PictureSpec


@dataclasses.dataclass(frozen=True)
class NamedSet:
    """A set that `data.name` knows.

    Attributes:
        tfds_name: Its name in TFDS, and that of its folder in the download cache.
        pictures: Its spec, but for any class names that `read_names` gives.
        url: The address under which its files are published.
        checksums: The SHA-256 of each of these files.
        read_names: Gives class names that another package holds, once they are needed.
    """

    tfds_name: str
    pictures: PictureSpec
    augmentation: Augmentation = Augmentation()  # noqa: RUF009
    url: str = ""
    checksums: dict[str, str] = dataclasses.field(default_factory=dict)
    read_names: Callable[[], tuple[str, ...]] | None = None

    @property
    def info(self) -> PictureSpec:
        """Its spec."""
        names = self.read_names() if self.read_names else self.pictures.class_names
        return dataclasses.replace(self.pictures, class_names=names)


MNIST = NamedSet(
    "mnist",
    PictureSpec(numbered(10), image_size=28, channels=1, mean=(0.1307,), std=(0.3081,), resize=28),
    url="https://storage.googleapis.com/cvdf-datasets/mnist/",
    checksums={
        "t10k-images-idx3-ubyte.gz": (
            "8d422c7b0a1c1c79245a5bcf07fe86e33eeafee792b84584aec276f5a2dbc4e6"
        ),
        "t10k-labels-idx1-ubyte.gz": (
            "f7ae60f92e00ec6debd23a6088c31dbd2371eca3ffa0defaefb259924204aec6"
        ),
        "train-images-idx3-ubyte.gz": (
            "440fcabf73cc546fa21475e81ea370265605f56be210a4024d2ca8f203523609"
        ),
        "train-labels-idx1-ubyte.gz": (
            "3552534a0a558bbed6aed32b30c495cca23d567ec52cac8be1a0730e8010255c"
        ),
    },
)

FASHION_MNIST = NamedSet(
    "fashion_mnist",
    dataclasses.replace(
        MNIST.info, class_names=class_names.FASHION_MNIST, mean=(0.2860,), std=(0.3530,)
    ),
    url="http://fashion-mnist.s3-website.eu-central-1.amazonaws.com/",
    checksums={
        "t10k-images-idx3-ubyte.gz": (
            "346e55b948d973a97e58d2351dde16a484bd415d4595297633bb08f03db6a073"
        ),
        "t10k-labels-idx1-ubyte.gz": (
            "67da17c76eaffca5446c3361aaab5c3cd6d1c2608764d35dfb1850b086bf8dd5"
        ),
        "train-images-idx3-ubyte.gz": (
            "3aede38d61863908ad78613f6a32ed271626dd12800ba2636569512369268a84"
        ),
        "train-labels-idx1-ubyte.gz": (
            "a04f17134ac03560a47e3764e11b92fc97de4d1bfaf8ba1a3aa29af54cc90845"
        ),
    },
)

CIFAR10 = NamedSet(
    "cifar10",
    PictureSpec(
        class_names.CIFAR10,
        image_size=32,
        channels=3,
        mean=(0.4914, 0.4822, 0.4465),
        std=(0.2023, 0.1994, 0.2010),
        resize=32,
    ),
    Augmentation(crop_padding=4, flip=True),
    url="https://www.cs.toronto.edu/~kriz/",
    checksums={
        "cifar-10-binary.tar.gz": (
            "c4a38c50a1bc5f3a1c5537f2155ab9d68f9f25eb1ed8d9ddda3db29a59bca1dd"
        ),
    },
)

CIFAR100 = NamedSet(
    "cifar100",
    dataclasses.replace(
        CIFAR10.info,
        class_names=class_names.CIFAR100,
        mean=(0.5071, 0.4867, 0.4408),
        std=(0.2675, 0.2565, 0.2761),
    ),
    CIFAR10.augmentation,
    url=CIFAR10.url,
    checksums={
        "cifar-100-binary.tar.gz": (
            "58a81ae192c23a4be8b1804d68e518ed807d710a4eb253b1f2a199162a40d8ec"
        ),
    },
)

IMAGENET = NamedSet(
    "imagenet2012",
    PictureSpec(
        numbered(1000),
        image_size=224,
        channels=3,
        mean=(0.485, 0.456, 0.406),
        std=(0.229, 0.224, 0.225),
        resize=256,
    ),
    Augmentation(random_resized_crop=True, flip=True),
    read_names=class_names.imagenet_wnids,
)

NAMED_SETS = {
    "demo": FASHION_MNIST,
    "mnist": MNIST,
    "fashion_mnist": FASHION_MNIST,
    "cifar10": CIFAR10,
    "cifar100": CIFAR100,
    "imagenet": IMAGENET,
}
