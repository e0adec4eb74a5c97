"""The `data.*` options."""

import re

from tide_jax.config.section import Section, option
from tide_jax.config.user_code import is_code
from tide_jax.errors import TideError, suggest

GENERATED = (
    "parity",
    "mazes",
    "sheet_parity",
    "sheet_mazes",
    "routes",
    "sudoku",
    "decision",
    "context",
    "delayed_match",
    "flip_flop",
)
OF_ARRAYS = ("series", "spikes", "masks")
DATA_NAMES = (
    *("demo", "mnist", "fashion_mnist", "cifar10", "cifar100", "imagenet", "folder"),
    *OF_ARRAYS,
    *GENERATED,
)
TFDS_PREFIX = "tfds:"
_NAMES = f"{', '.join(DATA_NAMES)}, {TFDS_PREFIX}NAME or module:Name"


class DataConfig(Section):
    """Which examples to learn from, and how they are fed. `None` leaves a choice to the set."""

    name: str = option("mnist", f"{_NAMES}, which is a task of your own.", names_code=True)
    dir: str = option("", "Where the data is, in any form we read. Empty: the download cache.")
    batch_size: int = option(64, "Examples per optimiser step, over all devices.", least=1)

    labels: str = option(
        "", 'Label tables, with commas between; or "folders" for the class folders. Empty: detect.'
    )
    id_column: str = option(
        "", "A table's column of files or ids, by name or from 1. Empty: detect."
    )
    label_column: str = option("", "Its column of labels, likewise.")
    time_column: str = option("", "Series: its column of times, likewise.")
    group_column: str = option("", "Series: its column of subjects, which no split may divide.")
    feature_columns: str = option("", "Series: columns that are features, whatever they look like.")
    drop_columns: str = option("", "Series: columns to leave out, with commas between.")
    label_of: str = option(
        "detect",
        "Series: whether a label belongs to a whole example, or to each of its steps.",
        choices=("detect", "example", "step"),
    )
    decimal: str = option(
        "detect",
        "Series: the decimal mark of a column such as 1.234, which could have either.",
        choices=("detect", "point", "comma"),
    )
    missing: str = option(
        "",
        "Further cells that mean a missing value, such as -9999, with commas between. Empty: "
        "detect such a number. none: there is no such number.",
    )
    label_pattern: str = option("", "A regular expression whose group finds labels in file names.")
    keep_labels: str = option(
        "", "Labels that are classes though they look missing, such as NA, with commas between."
    )
    kind: str = option(
        "detect",
        "What a file of numbers holds, where that is in doubt.",
        choices=("detect", "pictures", "series", "features"),
    )
    target: str = option(
        "detect",
        "Series: what the labels are. detect: values if they have fractions, or else classes.",
        choices=("detect", "classes", "values", "counts"),
    )

    test_split: str = option("", "The split folder or TFDS split to score. Empty: test, else val.")
    holdout_share: float = option(
        0.1,
        "Share scored where there is no test split. 0 trains and scores on all; 1 only scores.",
        least=0,
        most=1,
    )
    validation_share: float = option(
        0.0, "Share of the training set kept out of training, to choose settings.", least=0, below=1
    )
    split_seed: int = option(0, "Seed of both shares; the run's seed does not move them.", least=0)

    image_size: int | None = option(None, "Side of the square that the model sees.", least=1)
    channels: int | None = option(None, "1 for grey, 3 for colour.", choices=(1, 3))
    fit: str = option("crop", "How a picture becomes a square.", choices=("crop", "pad", "squash"))
    deep: bool | None = option(None, "Keep values of over 8 bits, and all bands, on one scale.")
    shrink: int = option(
        0, "Shrink files to this shorter side, and keep them in memory; 0 never.", least=0
    )

    random_resized_crop: bool | None = option(None, "Train on crops of random area and shape.")
    min_crop_area: float = option(0.08, "Least share of the image in such a crop.", above=0, most=1)
    crop_padding: int | None = option(None, "Shift by up to this many pixels.", least=0)
    flip: bool | None = option(None, "Mirror half of the training images.")
    cutout: int = option(0, "Side of a random square set to the mean colour; 0 for none.", least=0)
    rotation: float = option(0.0, "Turn by up to this many degrees, either way.", least=0, most=180)

    bits: int = option(16, "Parity: the length of a sequence.", least=2)
    maze_side: int = option(11, "Mazes and routes: pixels a side, an odd number.", least=5)
    validation_side: int = option(
        0, "A sheet's maps: the side of those that training scores; 0 for maze_side.", least=0
    )
    route_length: int = option(32, "Mazes: moves that a route is cut or padded to.", least=2)

    align: str = option("start_time", "NWB: the trials' column of times that bins are aligned to.")
    bin_ms: float = option(20.0, "NWB: the width of a bin, which is one tick.", above=0)
    before_ms: float = option(0.0, "NWB: how long before that event a trial begins.")
    after_ms: float = option(0.0, "NWB: how long after it a trial ends; 0: at its stop.", least=0)
    held_out_neurons: tuple[int, ...] = option(
        (), "NWB: the units that are scored and never read, from 0. Empty: every fourth.", least=0
    )

    condition_column: str = option("", "NWB: the trials' column of conditions or tasks.")
    type_column: str = option("", "NWB: the units' column of cell types.")
    area_column: str = option("", "NWB: the units' column of areas.")
    signs: tuple[str, ...] = option(
        (), "NWB: the signs of cell types whose names do not say, as in PTupper:+1,FS:-1."
    )
    driven: bool = option(
        False, "Spikes: show the model only the task's inputs, and grade it on every neuron."
    )

    workers: int | None = option(None, "Decoding processes; 0 uses one thread instead.", least=0)
    skip_broken: bool = option(False, "Name, count and skip unreadable images; do not stop.")

    def check(self) -> None:
        super().check()
        if not (self.name in DATA_NAMES or self.tfds_name or is_code(self.name)):
            raise TideError(
                f"data.name must be {_NAMES}, not {self.name!r}. {suggest(self.name, DATA_NAMES)}"
            )
        if self.maze_side % 2 == 0:
            raise TideError(f"data.maze_side must be odd, not {self.maze_side}.")
        if self.validation_side and (self.validation_side < 5 or self.validation_side % 2 == 0):
            raise TideError(
                f"data.validation_side must be odd, from 5, not {self.validation_side}."
            )
        for sign in (x for x in self.signs if not re.fullmatch(r".+:([-+]?1|0)", x)):
            raise TideError(f"Each of data.signs is TYPE:+1, TYPE:-1 or TYPE:0, not {sign!r}.")
        try:
            groups = re.compile(self.label_pattern).groups
        except re.error as error:
            raise TideError(f"data.label_pattern is no regular expression: {error}.") from None
        if self.label_pattern and (groups != 1 or self.labels):
            raise TideError(
                "data.label_pattern needs one group around the label, as in '^([a-z]+)', "
                "and cannot go with data.labels."
            )

    @property
    def is_files(self) -> bool:
        """Whether the name is that of a set of picture files, and not of any other task."""
        return not (self.name in (*GENERATED, *OF_ARRAYS) or is_code(self.name))

    @property
    def tfds_name(self) -> str:
        """The NAME of `tfds:NAME`; empty for any other set."""
        return self.name.removeprefix(TFDS_PREFIX) if self.name.startswith(TFDS_PREFIX) else ""
