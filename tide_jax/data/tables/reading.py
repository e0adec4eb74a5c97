"""How a table is read: what the user states, and the decision that a run stores."""

import dataclasses
import json
from typing import NamedTuple, Self

LABEL, EXAMPLE, GROUP, TIME, VARIABLE = "label", "example", "group", "time", "variable"
FEATURE, CATEGORY, IGNORED = "feature", "category", "ignored"


@dataclasses.dataclass
class Reading:
    """All that decides how a table becomes examples. Test and prediction files are read by it too.

    Attributes:
        layout: What a row holds: an example's "features", its whole "series", "lists" that are its
            channels, one "step" of it, or one "value" of a step.
        roles: Each column's role, by name.
        reasons: Why, where the user did not state it.
        categories: The values of each column of categories, or of variables' names.
        commas: The columns that have decimal commas.
        gaps: The number that means a missing reading, for the columns that have one.
        step: The time from one step to the next, or 0 if steps are only put in order.
        has_header: Whether the names are those of a header, and not the columns' numbers.
    """

    layout: str
    roles: dict[str, str]
    reasons: dict[str, str] = dataclasses.field(default_factory=dict)
    categories: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    commas: list[str] = dataclasses.field(default_factory=list)
    gaps: dict[str, float] = dataclasses.field(default_factory=dict)
    step: float = 0.0
    has_header: bool = True

    def having(self, *roles: str) -> list[str]:
        """Return the names of the columns with any of these roles."""
        return [name for name, role in self.roles.items() if role in roles]

    def to_json(self) -> str:
        """Return the text that a spec stores."""
        return json.dumps(dataclasses.asdict(self), ensure_ascii=False)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Invert `to_json`."""
        return cls(**json.loads(text))


class Model(NamedTuple):
    """What a trained model says of the files that it takes.

    Attributes:
        columns: The names of its features, if they have any.
        classes: The names of its classes.
        width: How many numbers an example has; 0 for a series of any length.
        is_series: Whether its examples have steps.
    """

    columns: tuple[str, ...]
    classes: tuple[str, ...]
    width: int
    is_series: bool


class Wanted(NamedTuple):
    """What is known before a file is read. An empty field is left to the file's contents.

    Attributes:
        stated: The columns that the user gives each role, by name or by number from 1.
        kind: "series" or "features", for a table with an example in each row.
        label_of: "example" or "step", for a table with a step in each row.
        mark: The decimal mark.
        missing: The spellings and numbers that mean a gap. ("none",) says that no number does.
        keep: The spellings that are classes, though they look missing.
        reading: How the training file was read.
        model: The model that the examples are for, if it is trained.
        needs_labels: False for prediction, where a file may have none.
    """

    stated: dict[str, tuple[str, ...]]
    kind: str = ""
    label_of: str = ""
    mark: str = ""
    missing: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    reading: Reading | None = None
    model: Model | None = None
    needs_labels: bool = True
