"""What a suite is asked for, and what it gives to be scored."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tide_jax.data import PictureSpec, Source
from tide_jax.data.pictures.spec import is_resizable
from tide_jax.data.pipeline.batches import Transform
from tide_jax.errors import TideError, suggest
from tide_jax.trained import TrainedModel

Result = dict[str, Any]
PartScores = Mapping[str, Result]
"""Each part's `Scores.headline()`, by the part's name."""

SEVERITIES = (1, 2, 3, 4, 5)
WNID = re.compile(r"n\d{8}")


@dataclasses.dataclass(frozen=True)
class Request:
    """The user's choices. An empty choice leaves it to the suite."""

    directory: Path | None
    corruptions: Sequence[str]
    severities: Sequence[int]

    def folder(self) -> Path:
        """Return the folder of a published set."""
        if self.directory is None:
            raise TideError("This suite reads a published set. Give its folder with --suite-dir.")
        if not self.directory.is_dir():
            raise TideError(
                f"{self.directory} is not a folder. Unpack the set, and name its folder."
            )
        return self.directory

    def choose_corruptions(self, known: Sequence[str]) -> list[str]:
        """Return the corruptions asked for, in the usual order."""
        for name in self.corruptions:
            if name not in known:
                raise TideError(f"There is no corruption {name!r}. {suggest(name, known)}")
        return [name for name in known if name in (self.corruptions or known)]

    def choose_severities(self, usual: Sequence[int] = SEVERITIES) -> list[int]:
        """Return the severities asked for, in rising order."""
        if wrong := [severity for severity in self.severities if severity not in SEVERITIES]:
            raise TideError(f"Severities run from 1 to 5, so {wrong[0]} is none.")
        return sorted(set(self.severities or usual))


class Part(NamedTuple):
    """One pass over some images: the unit of resuming. They are listed only when it is due."""

    source: Callable[[], Source]
    transform: Transform | None = None


@dataclasses.dataclass(frozen=True)
class Plan:
    """The work of a suite.

    Attributes:
        parts: What is asked for and at hand, by name.
        whole: The names of all parts of the suite.
        summarise: Makes the suite's scores from any of its parts.
        info: The preprocessing.
        classes: The labels that compete; None for all.
        settings: Whatever else makes scores incomparable with those of the usual plan.
    """

    parts: Mapping[str, Part]
    whole: Sequence[str]
    summarise: Callable[[PartScores], Result]
    info: PictureSpec
    classes: Sequence[int] | None = None
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)


def pictures_of(run: TrainedModel) -> PictureSpec:
    """Return the spec of a run that a suite can apply to."""
    if not is_resizable(run.info) or run.info.deep:
        raise TideError("The robustness suites change 8-bit pictures, and this model reads none.")
    if not run.info.class_names:
        raise TideError(f"The robustness suites score classes, not {run.info.target.name}.")
    return run.info


def uncropped(info: PictureSpec) -> PictureSpec:
    """Return the preprocessing for images that are cropped already."""
    return dataclasses.replace(info, resize=info.image_size)


def check_knows_wnids(info: PictureSpec, found: Sequence[str], place: Path) -> None:
    """Refuse ImageNet's classes for a model that has none of them."""
    if any(map(WNID.fullmatch, found)) and not any(map(WNID.fullmatch, info.class_names)):
        raise TideError(
            f"{place} has ImageNet's classes, and this run has others, such as "
            f"{info.class_names[0]!r}. Use a run trained on ImageNet, or --suite=corruptions."
        )


def share(part: float | None, whole: float | None) -> float | None:
    """Divide, where that has a meaning."""
    return part / whole if part is not None and whole else None
