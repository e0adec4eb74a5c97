"""A task in numbers and in words: what training begins by printing, and `tide data` shows."""

from typing import Any

from tide_jax.data import GeneratedSource, Source
from tide_jax.data.overview import constant_inputs, count_labels, find_in_training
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
        "class_names": list(task.info.class_names),
        "examples": {x: None if generated and x == "train" else len(y) for x, y in splits.items()},
        "examples_by_class": {name: count_labels(x, task.info) for name, x in splits.items()},
        "test": task.test_name,
    }


def in_words(task: Task) -> str:
    """Return a few lines on the examples, the classes, and what is scored."""
    summary, info = summarise(task), task.info
    sizes, counts = summary["examples"], summary["examples_by_class"]["train"]
    classes = [f"{x} ({counts[i]:,})" if counts else x for i, x in enumerate(info.class_names)]
    classes[_MOST_CLASSES_NAMED:] = ["..."] * (len(classes) > _MOST_CLASSES_NAMED)
    amount = "generated" if sizes["train"] is None else f"{sizes['train']:,}"
    scored = f"{task.test_name}, {sizes['test']:,} {info.noun}"
    if "validation" in sizes:
        scored = f"{sizes['validation']:,} validation {info.noun}; tide eval scores {scored}"
    return (
        f"Data: {amount} training {info.noun} of {'×'.join(map(str, info.input_shape))}"
        f"{task.origin and f', from {task.origin}'}\n"
        f"{len(info.class_names)} classes: {', '.join(classes)}\n"
        f"Scored: {scored}"
    )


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
