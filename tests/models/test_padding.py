"""Padding changes no answer, loss or statistic, in any model."""

import functools

import flax.linen as nn
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.library.own_parts import Halves, Repeater
from tests.tasks.conftest import small
from tide_jax import TideError, build_model
from tide_jax.data import ArraySpec
from tide_jax.models.variables import variable_shapes
from tide_jax.targets import Classes, Counts, Values
from tide_jax.training.objective import objective

SHORT, LONG = 5, 9
FORMS = {
    "series": {"kind": "floats", "shape": (SHORT, 2), "target": Values(), "outputs": 2},
    "scales": {"kind": "floats", "shape": (SHORT, 2), "target": Values(), "outputs": 2},
    "tokens": {"kind": "tokens", "shape": (SHORT,), "vocabulary": 4, "target": Classes(("a", "b"))},
    "by tick": {"kind": "floats", "shape": (2,), "target": Classes(("a", "b")), "ticks": SHORT}
    | {"input_per_tick": True},
    "counts by tick": {"kind": "floats", "shape": (2,), "target": Counts(), "ticks": SHORT}
    | {"input_per_tick": True, "labels_per_tick": True},
}
CASES = [
    *(("tide", form) for form in ("series", "by tick", "counts by tick")),
    ("ctm", "tokens"),
    ("lstm", "scales"),
    *(("feedforward", form) for form in ("series", "by tick")),
]


@functools.cache
def grader(kind, form):
    """Return the spec, and a function from a batch to its loss, metrics and statistics."""
    changes = {"model__backbone__standardise": True, "model__head_fields": 0.5}
    changes |= {"model__ctm__synapse_depth": 1, "model__nlm": False, "model__tuned": False}
    changes |= {"model__backbone__time_scales": 3 * (form == "scales")}
    config = small(model__kind=kind, model__ticks=SHORT, loss__curriculum_start=0, **changes)
    info = ArraySpec((), masked=True, **FORMS[form])
    model, random = build_model(config, info), np.random.default_rng(0)

    def drawn(x):  # No weight is 0, so each path that padding could take is open.
        is_index = x.dtype.kind == "i"
        values = random.integers(9, size=x.shape) if is_index else random.uniform(0, 0.4, x.shape)
        return jax.device_put(values.astype(x.dtype))

    variables = jax.tree.map(drawn, variable_shapes(model, info))
    params, key = variables.pop("params"), jax.random.key(0)
    grade = functools.partial(objective, model=model, config=config.loss, info=info)
    return info, jax.jit(lambda x, y: grade(params, variables, x, y, 1000, key))


@pytest.mark.parametrize(("kind", "form"), CASES)
@given(st.lists(st.integers(1, SHORT), min_size=3, max_size=3), st.integers(0, 99))
def test_more_padding_changes_nothing(kind, form, lengths, seed):
    (info, grade), random = grader(kind, form), np.random.default_rng(seed)
    inputs = [3 * random.random((n, *info.input_shape[1:])) for n in lengths]
    inputs = [np.floor(x) if form == "tokens" else x for x in inputs]
    inputs = [np.where(random.random(x.shape) < 0.2, np.nan, x) for x in inputs]
    shapes = [(n,) if info.labels_per_tick else info.label_shape for n in lengths]
    labels = [random.integers(2, size=shape).astype(info.target.dtype) for shape in shapes]

    results = []
    for spec in (info, info.fitting(np.array([LONG]))):
        batch = np.stack([spec.prepare(x) for x in inputs])
        results.append(grade(batch, np.stack([spec.prepare_labels(y) for y in labels])))
    assert np.isfinite(results[0][0])
    jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=2e-4, atol=1e-6), *results)


def test_any_lengths_need_only_a_few_shapes():
    info = ArraySpec((), masked=True, **FORMS["series"])
    rooms = {n: info.fitting(np.array([n])).input_shape[0] for n in range(1, 321)}
    assert len(set(rooms.values())) == 7 and all(room >= n for n, room in rooms.items())


@pytest.mark.parametrize(
    ("form", "changes", "parts", "words"),
    [
        ("series", {}, {"model": Repeater}, "takes_padding"),
        ("series", {}, {"backbone": Halves()}, "argument `mask`"),
        ("series", {"model__input": "direct"}, {}, "input_per_tick=True"),
        ("by tick", {"model__memory": "persistent"}, {}, "model.memory=episodic"),
    ],
)
def test_what_would_read_padding_is_refused(form, changes, parts, words):
    info = ArraySpec((), masked=True, **FORMS[form])
    with pytest.raises(TideError, match=words):
        variable_shapes(build_model(small(**changes), info, **parts), info)


def test_a_backbone_of_the_users_gets_the_mask():
    class Marks(nn.Module):
        def __call__(self, x, mask):
            return jax.numpy.concatenate([x, mask], -1)

    info = ArraySpec((), masked=True, **FORMS["series"])
    model = build_model(small(model__kind="feedforward"), info, backbone=Marks())
    assert variable_shapes(model, info)["params"]["narrow"]["kernel"].shape[0] == 4
