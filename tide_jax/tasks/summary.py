"""A task in numbers and in words: what training begins by printing, and `tide data` shows."""

from typing import Any

from tide_jax.data import GeneratedSource, Source, Spec
from tide_jax.data.graph_spec import GraphSpec
from tide_jax.data.splits.overview import constant_inputs, count_labels, find_in_training
from tide_jax.data.tables.reading import Reading
from tide_jax.targets import is_graded
from tide_jax.tasks.task import Task

_MOST_CLASSES_NAMED = 20


def splits_of(task: Task) -> dict[str, Source]:
    """Return the splits that a task has, by name."""
    splits = {"train": task.train, "validation": task.validation, "test": task.test}
    return {name: source for name, source in splits.items() if source is not None}


def summarise(task: Task) -> dict[str, Any]:
    """Return the classes and the counts. Counts that would take reading the set are None."""
    splits = splits_of(task)
    generated = isinstance(task.train, GeneratedSource)
    return {
        "origin": task.origin,
        "input_shape": list(task.info.input_shape),
        "kind": task.info.kind,
        "axes": list(task.info.axes),
        "target": task.info.target.name,
        "class_names": list(task.info.class_names),
        "examples": {x: None if generated and x == "train" else len(y) for x, y in splits.items()},
        "examples_by_class": {name: count_labels(x, task.info) for name, x in splits.items()},
        "test": task.test_name,
        "columns": column_roles(task.info),
    }


def column_roles(info: Spec) -> list[dict[str, str]]:
    """Return the role of each column of the training file, and why it has it, if it is a table."""
    if not (text := getattr(info, "read_by", "")).startswith("{"):
        return []
    reading = Reading.from_json(text)
    notes = {x: f"{len(y)} values: {', '.join(y[:5])}" for x, y in reading.categories.items()}
    notes |= {x: f"{y:g} means a missing value" for x, y in reading.gaps.items()} | reading.reasons
    return [{"name": x, "role": y, "note": notes.get(x, "")} for x, y in reading.roles.items()]


def in_words(task: Task) -> str:
    """Return a few lines on the examples, how they are read, and what is scored."""
    summary, info = summarise(task), task.info
    sizes = summary["examples"]
    amount = "generated" if sizes["train"] is None else f"{sizes['train']:,}"
    scored = f"{task.test_name}, {sizes['test']:,} {info.noun}"
    if "validation" in sizes:
        scored = f"{sizes['validation']:,} validation {info.noun}; tide eval scores {scored}"
    shape = "×".join(map(str, info.input_shape))
    shape = f"up to {info.most_sites:,} nodes" if info.kind == "graphs" else shape
    return (
        f"Data: {amount} training {info.noun} of {shape}"
        f"{task.origin and f', from {task.origin}'}\n"
        f"Inputs: {_inputs_in_words(task)}\n"
        f"Labels: {_labels_in_words(task)}\n"
        f"{_classes_in_words(info, summary['examples_by_class']['train'])}"
        f"Scored: {scored}"
    )


def _inputs_in_words(task: Task) -> str:
    info, lengths = task.info, task.train.lengths if task.train else None
    if isinstance(info, GraphSpec):
        return f"graphs; features of a node: {info.features}; types of link: {info.link_types}"
    sizes = list(map(str, info.input_shape))
    if info.masked and info.any_length:
        sizes[0] = f"up to {sizes[0]}" if lengths is None else f"{lengths.min()} to {lengths.max()}"
    axes = [
        f"{size} {axis}{'s' * (size != '1')}" for size, axis in zip(sizes, info.axes, strict=True)
    ]
    kind = (
        f"tokens with {getattr(info, 'vocabulary', 0):,} ids"
        if info.kind == "tokens"
        else info.kind
    )
    return f"{kind}, read as {' × '.join(axes)}" + "; gaps and padding are masked" * info.masked


def _labels_in_words(task: Task) -> str:
    info, labels = task.info, task.train.labels if task.train else None
    count = "×".join(map(str, info.output_shape)) or "one"
    words = f"{info.target.name}, {count} for each {'tick' if info.labels_per_tick else 'example'}"
    if isinstance(info, GraphSpec):
        return f"{info.target.name}, one for each {'node' if info.by_node else 'graph'}"
    if labels is None or (info.masked and info.labels_per_tick):
        return words
    ungraded = labels.size - int(is_graded(labels).sum())
    return words + f"; {ungraded:,} of {labels.size:,} are ungraded" * bool(ungraded)


def _classes_in_words(info: Spec, counts: list[int] | None) -> str:
    classes = [f"{x} ({counts[i]:,})" if counts else x for i, x in enumerate(info.class_names)]
    classes[_MOST_CLASSES_NAMED:] = ["..."] * (len(classes) > _MOST_CLASSES_NAMED)
    return f"{len(info.class_names)} classes: {', '.join(classes)}\n" if classes else ""


def find_troubles(task: Task, *, thorough: bool = False) -> list[str]:
    """Return warnings of inputs that carry nothing, and of scored examples that are trained on."""
    assert task.train is not None
    troubles = [constant_inputs(task.train, task.info)]
    for name, source in splits_of(task).items():
        # Short sequences of tokens repeat by nature.
        if source is task.train or task.info.kind == "tokens":
            continue
        if shared := find_in_training(task.train, source, thorough=thorough):
            troubles.append(
                f"{len(shared):,} of the {len(source):,} {name} {task.info.noun} are also in "
                f"training, such as number {shared[0]}, which flatters the scores."
            )
    return list(filter(None, troubles))
