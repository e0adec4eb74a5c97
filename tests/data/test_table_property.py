"""However a table is written, it gives the same examples, or a refusal that names the cause."""

import csv
import datetime
import io
import re

import numpy as np
import pytest

from tide_jax.config.data import DataConfig
from tide_jax.errors import TideError
from tide_jax.tasks.opening import open_task

NAMES = {
    "key": ["id", "patient_id", "Subject", "Proband", "réf", "k"],
    "time": ["time", "Date", "Zeit", "jour", "when"],
    "a": ["a", "pulse", "température", "x 1"],
    "b": ["b", "Größe", "dose (mg)", "index"],
    "site": ["site", "Ort", "kind"],
    "label": ["label", "Class", "target"],
}
DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%b %d, %Y", None]
CAUSES = r"data\.(decimal|id_column|time_column|group_column)|day or its month"


def written(random):
    """Return a file's bytes, its features' names, and each example as (values, label)."""
    count, steps = random.integers(12, 30), random.choice([1, 5, 9])
    values = random.normal(0, random.choice([1, 3000]), (count, steps, 2)).round(
        random.choice([2, 3])
    )
    values[random.random(values.shape) < 0.02 * (steps > 1)] = np.nan
    sites, labels = random.permutation(count) % 3, random.permutation(count) % 2
    delimiter, mark = [",.", ",,", ";,", ";.", "\t.", "\t,", "|."][random.integers(7)]
    form, gap = DAYS[random.integers(len(DAYS))], random.choice(["", "NA", "#N/A", "nan"])
    first = datetime.date(2024, random.integers(1, 12), random.integers(1, 28))
    prefix = random.choice(["", "s-"])
    names = {role: str(random.choice(x)) for role, x in NAMES.items()}
    order = [x for x in random.permutation(list(names)) if steps > 1 or x not in ("key", "time")]

    def row(i, t):
        cells = {"key": f"{prefix}{i + 1}", "site": ["Zürich", "Oslo", "Lima"][sites[i]]}
        cells["time"] = (first + datetime.timedelta(int(t))).strftime(form) if form else t
        for role, x in zip("ab", values[i, t], strict=True):
            cells[role] = gap if np.isnan(x) else str(x).replace(".", mark)
        return [(cells | {"label": ["sain", "malade"][labels[i]]})[x] for x in order]

    rows = [row(i, t) for i in range(count) for t in range(steps)]
    if random.random() < 0.5:
        rows = [rows[i] for i in random.permutation(len(rows))]
    for _ in range(random.integers(3)):
        rows.insert(random.integers(len(rows)), [""] * len(order) * random.integers(2))
    title = [["Messungen, März 2024"], []] * random.integers(2)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=random.choice(["\n", "\r\n"]))
    writer.writerows([*title, [names[x] for x in order], *rows])
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    features = [
        names["a"],
        names["b"],
        *(f"{names['site']}={x}" for x in ("Zürich", "Oslo", "Lima")),
    ]
    marked = np.broadcast_to(np.eye(3)[sites][:, None], (count, steps, 3))
    examples = zip(np.concatenate([values, marked], -1), labels, strict=True)
    return (
        text.getvalue().encode(encoding),
        features,
        [(x, ["sain", "malade"][y]) for x, y in examples],
    )


def in_order(examples):
    return sorted((np.nan_to_num(np.float32(x), nan=7).ravel().tolist(), y) for x, y in examples)


@pytest.mark.parametrize("seed", range(4))
def test_a_table_gives_its_examples_or_a_refusal_with_the_cause(tmp_path, seed):
    refusals = 0
    for case in range(50):
        content, features, expected = written(np.random.default_rng([seed, case]))
        (path := tmp_path / f"{case}.csv").write_bytes(content)
        try:
            task = open_task(DataConfig(name="series", dir=str(path), holdout_share=0))
        except TideError as error:
            assert re.search(CAUSES, str(error)), path
            refusals += 1
            continue
        assert sorted(task.info.columns) == sorted(features), path
        columns = [task.info.columns.index(x) for x in features]
        found = (task.train[i] for i in range(len(task.train)))
        examples = [(x[..., columns], task.info.class_names[y]) for x, y in found]
        assert in_order(examples) == in_order(expected), path
    assert refusals <= 10
