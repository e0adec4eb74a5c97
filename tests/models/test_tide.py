"""Properties of the whole model, and of each option that the reference lacks."""

import dataclasses
import fnmatch
import functools
from types import SimpleNamespace

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax.traverse_util import flatten_dict
from hypothesis import given
from hypothesis import strategies as st

from tests.conftest import make_tiny_model_config
from tide_jax.analysis.spectrum import lateral_gain
from tide_jax.config import load_config
from tide_jax.config.files import shipped_names
from tide_jax.config.loss import LossConfig
from tide_jax.models import TIDECore, build_model
from tide_jax.models.tide.latent import draw_pairs
from tide_jax.models.tide.lateral import LateralInhibition
from tide_jax.models.tide.memory import Memory, Store
from tide_jax.models.unroll import dropout_mask
from tide_jax.tasks.loss import task_loss
from tide_jax.training.objective import objective

KEY = jax.random.key(0)
IMAGES = np.random.default_rng(0).standard_normal((6, 12, 12, 1)).astype(np.float32)
TOKENS = np.random.default_rng(1).standard_normal((6, 5, 7)).astype(np.float32)
LABELS = np.arange(6) % 3


def tiny(**options):
    return dataclasses.replace(make_tiny_model_config(), **options)


def initialise(module, inputs):
    return jax.jit(functools.partial(module.init, train=False))(KEY, inputs)


@pytest.fixture(scope="module")
def model():
    return build_model(tiny(), classes=3)


@pytest.fixture(scope="module")
def variables(model):
    return initialise(model, IMAGES)


@pytest.fixture(scope="module")
def evaluate(model):
    return jax.jit(functools.partial(model.apply, train=False))


@pytest.fixture(scope="module")
def gradient_of(model):
    def gradient(variables):
        params, state = variables["params"], {k: variables[k] for k in variables if k != "params"}
        loss = functools.partial(objective, model=model, config=LossConfig())
        return jax.grad(loss, has_aux=True)(params, state, IMAGES, LABELS, 9000, KEY)[0]

    return jax.jit(gradient)


def test_jit_changes_nothing(model, variables, evaluate):
    eager = model.apply(variables, IMAGES, train=False).logits
    chex.assert_shape(eager, (4, 6, 3))
    chex.assert_trees_all_close(eager, evaluate(variables, IMAGES).logits, atol=1e-5)


@given(seed=st.integers(0, 999), place=st.integers(0, 5))
def test_an_example_does_not_depend_on_its_batch(variables, evaluate, seed, place):
    others = 5 * np.random.default_rng(seed).standard_normal(IMAGES.shape).astype(np.float32)
    others[place] = IMAGES[0]
    expected = evaluate(variables, IMAGES).logits[:, 0]
    chex.assert_trees_all_close(evaluate(variables, others).logits[:, place], expected, atol=1e-5)


@given(seed=st.integers(0, 999), spread=st.floats(0, 3))
def test_rates_stay_non_negative_for_any_weights_within_bounds(
    model, variables, evaluate, seed, spread
):
    generator = np.random.default_rng(seed)

    def shaken(path, value):
        value = value + spread * generator.standard_normal(value.shape).astype(np.float32)
        name = jax.tree_util.keystr(path, simple=True, separator="/")
        ranges = [r for glob, r in model.bounds().items() if fnmatch.fnmatch(name, glob)]
        return np.clip(value, *ranges[0]) if ranges else value

    params = jax.tree.map_with_path(shaken, jax.device_get(variables["params"]))
    assert evaluate({**variables, "params": params}, IMAGES).summary["rates"].min() >= 0


def test_every_parameter_gets_a_gradient_even_at_its_bound(variables, gradient_of):
    assert not variables["params"]["core"]["synchronisation"]["pairs"]["decay"].any()
    gradient = flatten_dict(jax.device_get(gradient_of(variables)), sep="/")
    assert [name for name, value in gradient.items() if not np.abs(value).max() > 0] == []


def test_focus_leaves_the_gradient_of_the_task_loss_as_it_is(model, variables, gradient_of):
    def unfocused(params):
        output, _ = model.apply(
            {**variables, "params": params}, IMAGES, train=True, rngs={"dropout": KEY}, mutable=True
        )
        penalties = model.penalties(params, output, LossConfig(), 9000).values()
        task = task_loss(output.logits, LABELS, LossConfig()).mean()
        return task + sum(weight * value for weight, value in penalties)

    expected = jax.jit(jax.grad(unfocused))(variables["params"])
    chex.assert_trees_all_close(gradient_of(variables), expected, atol=2e-5, rtol=1e-3)


def test_ticks_one_at_a_time_equal_the_scan(model, variables, evaluate):
    context, state = jax.jit(functools.partial(model.apply, method="start"))(variables, IMAGES)
    tick = jax.jit(functools.partial(model.apply, method="tick"))
    for expected in evaluate(variables, IMAGES).logits:
        state, logits, _ = tick(variables, context, state)
        chex.assert_trees_all_close(logits, expected, atol=1e-5)


def test_a_tick_has_the_same_jacobian_forwards_backwards_and_by_differences(model, variables):
    context, state = jax.jit(functools.partial(model.apply, method="start"))(variables, IMAGES[:1])

    def tick(rates):
        return model.apply(variables, context, state._replace(rates=rates), method="tick")[0].rates

    forwards = jax.jit(jax.jacfwd(tick))(state.rates)[0, :, 0]
    chex.assert_trees_all_close(
        forwards, jax.jit(jax.jacrev(tick))(state.rates)[0, :, 0], atol=1e-5
    )
    steps, many = 1e-3 * np.eye(20, dtype=np.float32)[:, None], jax.jit(jax.vmap(tick))
    differences = (many(state.rates + steps) - many(state.rates - steps))[:, 0].T / 2e-3
    chex.assert_trees_all_close(forwards, differences, atol=2e-3)


def test_dropout_follows_its_key():
    core = TIDECore(tiny(dropout=0.5), classes=3)
    variables = initialise(core, TOKENS)
    tokens = jnp.asarray(TOKENS)
    run = jax.jit(lambda key: core.apply(variables, tokens, train=True, rngs=key).logits)
    np.testing.assert_array_equal(run(KEY), run(KEY))
    assert np.abs(run(KEY) - run(jax.random.key(1))).max() > 0.1


@pytest.mark.parametrize(
    ("options", "part"),
    [({"memory": "off"}, "memory"), ({"nlm": False}, "history"), ({"lateral_steps": 0}, "lateral")],
)
def test_a_part_that_is_off_has_no_parameters(variables, options, part):
    core = TIDECore(tiny(**options), classes=3)
    output, created = jax.eval_shape(
        functools.partial(core.init_with_output, train=False), KEY, TOKENS
    )
    assert output.logits.shape == (4, 6, 3)
    assert part in variables["params"]["core"]
    assert part not in created["params"]


def test_persistent_memory_is_carried_in_training_and_frozen_in_evaluation():
    core = TIDECore(tiny(memory="persistent", dropout=0.0), classes=3)
    variables = initialise(core, TOKENS)
    assert not variables["memory"]["store"].any()
    run = jax.jit(functools.partial(core.apply, mutable=["memory"]), static_argnames="train")

    first, written = run(variables, TOKENS, train=True)
    content = first.summary["memory"]
    np.testing.assert_array_equal(content, np.broadcast_to(content[:, :1], content.shape))
    np.testing.assert_array_equal(written["memory"]["store"][0], content[-1, 0])
    second, _ = run(variables | written, TOKENS, train=True)
    assert np.abs(second.logits - first.logits).max() > 1e-3

    frozen, after = run(variables | written, TOKENS, train=False)
    chex.assert_trees_all_equal(after, written)
    assert (frozen.summary["memory"] == written["memory"]["store"][0]).all()


@pytest.mark.parametrize(("gate", "sign"), [("unbalanced", 1), ("balanced", -1)])
def test_the_memory_gate_follows_the_formula_or_the_prose(gate, sign):
    ratio, latent = jnp.array([4.0, 6.0, 1.0]), jnp.array([[3.0], [3.0], [0.1]])
    run = functools.partial(Memory(tiny(memory_gate=gate)).init_with_output, train=False)
    (_, opening, _), _ = jax.jit(run)(KEY, Store(*jnp.zeros((2, 3, 8))), latent, ratio)
    np.testing.assert_allclose(opening, [0.5, 1 / (1 + np.exp(-2 * sign)), 0], rtol=1e-6)


def test_lateral_inhibition_stops_each_example_on_its_own():
    start = np.abs(TOKENS.reshape(6, -1)[:, :16]) * np.float32([[1], [0.1], [0.01]] * 2)
    layer = LateralInhibition(tiny(lateral_steps=6, lateral_tolerance=2e-3, lateral_init_scale=4.0))
    result, variables = jax.jit(layer.init_with_output)(KEY, start)
    _, logged = layer.apply(variables, jnp.asarray(start), method="settle")
    p, rounds = jax.device_get(variables["params"]), set()
    for first, ours, our_count in zip(start, result, logged, strict=True):
        rates, change, count = first, 1, 0
        while count < 6 and change >= 2e-3:
            new = np.maximum(first - p["gain"] * np.maximum(rates @ p["w_down"], 0) @ p["w_up"], 0)
            rates, change, count = new, np.abs(new - rates).max(), count + 1
        rounds.add(count)
        assert our_count == count + (change >= 2e-3)
        np.testing.assert_allclose(ours, rates, atol=1e-6)
    assert len(rounds) > 2


def test_pairs_are_distinct_and_of_their_streams_types():
    pairs = np.asarray(jax.jit(lambda key: draw_pairs(tiny(d_sync=(40, 64, 16)), key))(KEY))
    assert len(set(map(tuple, pairs.T))) == 120
    inhibitory = np.repeat([[0, 0], [0, 1], [1, 1]], [40, 64, 16], axis=0).T
    np.testing.assert_array_equal(pairs >= 16, inhibitory)
    assert pairs.max() == 19


def shipped_circuits():
    """Each shipped TIDE's circuit, once, with the parts around it narrowed."""
    models = [load_config(name).model for name in shipped_names()]
    kept = ("d_model", "excitatory_fraction", "lateral_init_scale", "tau_e", "tau_i")
    return sorted(
        {tuple((key, getattr(x, key)) for key in kept) for x in models if x.kind == "tide"}
    )


@pytest.mark.parametrize("circuit", shipped_circuits(), ids=lambda x: f"{x[0][1]} neurons")
def test_a_new_circuit_is_alive_and_its_lateral_loop_settles(circuit):
    config = tiny(**dict(circuit), lateral_steps=5, ticks=10, d_sync=(64, 32, 16))
    run = functools.partial(TIDECore(config, 3).init_with_output, train=False)
    output, variables = jax.jit(run)(KEY, TOKENS)
    assert lateral_gain(variables["params"]["lateral"]) == pytest.approx(0.1, rel=0.15)
    assert output.summary["lateral_rounds"].max() <= 5
    active = output.summary["rates"][..., : config.n_excitatory] > 1e-3
    assert active.mean((1, 2)).min() > 0.25


def test_a_loop_that_oscillates_is_logged_as_unsettled():
    core = TIDECore(tiny(lateral_steps=5, lateral_init_scale=50.0), classes=3)
    output, _ = jax.jit(functools.partial(core.init_with_output, train=False))(KEY, TOKENS)
    assert (output.summary["lateral_rounds"][0] == 6).all()


def test_the_count_of_pairs_is_apart_from_a_streams_width():
    run = functools.partial(TIDECore(tiny(sync_pairs=(30, 5, 2)), 3).init_with_output, train=False)
    output, variables = jax.eval_shape(run, KEY, TOKENS)
    streams = variables["params"]["synchronisation"]
    assert [streams[x]["kernel"].shape for x in ("ee", "ei", "ii")] == [(30, 24), (5, 16), (2, 8)]
    assert [output.summary[x].shape[-1] for x in ("synchrony", "latent")] == [37, 24]


def test_without_the_memorys_gradient_only_its_writing_goes_untrained(variables, evaluate):
    model = build_model(tiny(memory_gradient=False), classes=3)

    def loss(params):
        logits = model.apply({**variables, "params": params}, IMAGES, train=False).logits
        return task_loss(logits, LABELS, LossConfig()).mean(), logits

    gradient, logits = jax.jit(jax.grad(loss, has_aux=True))(variables["params"])
    chex.assert_trees_all_close(logits, evaluate(variables, IMAGES).logits, atol=1e-5)
    idle = [name for name, x in flatten_dict(gradient, sep="/").items() if not np.any(x)]
    assert idle == [name for name in flatten_dict(gradient, sep="/") if "/memory/" in name]


@pytest.mark.parametrize(("masks", "distinct"), [("per_tick", 4), ("per_example", 1)])
def test_dropout_masks_are_drawn_for_each_tick_or_for_all(masks, distinct):
    config = tiny(dropout=0.25, dropout_masks=masks)
    keep = dropout_mask(SimpleNamespace(config=config, make_rng=lambda _: KEY), True, (50, 40))
    assert len(np.unique(keep, axis=0)) == distinct
    assert len(np.unique(keep[0], axis=0)) == 50
    assert keep.mean() == pytest.approx(0.75, abs=0.03)
