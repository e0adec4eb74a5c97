"""NeuroGym's tasks, as trials."""

import contextlib
import functools
import numbers
import pickle
from typing import Any

import cloudpickle
import numpy as np

from tide_jax.data import UNGRADED, ArraySpec
from tide_jax.data.array_spec import is_whole
from tide_jax.errors import TideError
from tide_jax.tasks.trials import Trial, Trials

_SAMPLED, _ATTEMPTS = 300, 1000
_LONGEST_LEAD = 60
"""Where a trial depends on those before it, up to so many are run first."""


def from_neurogym(
    env: Any,
    *,
    ticks: int | None = None,
    strength: str | None = None,
    duration: str | None = None,
    group: str | None = None,
    **options: Any,
) -> Trials:
    """Return a NeuroGym task with discrete choices. A tick is one of its time steps.

    Short trials are padded, and the padding is ungraded. The conditions are the numbers in
    NeuroGym's description of a trial, and the ticks that each of its periods lasts. Trials are
    read whole, so a wrapper that acts only in `step` has no effect.

    Args:
        env: An environment, which is left as it is, or a name such as "GoNogo-v0".
        ticks: The length of a trial; longer ones are drawn again. The default fits 300 samples.
        strength: The condition along a psychometric curve, such as "coh".
        duration: The condition along a chronometric curve, such as "stimulus ticks".
        group: A condition whose values get curves of their own.
        **options: For `neurogym.make`, such as `dt=50`.
    """
    env = _trial_env(env, options)
    stored = cloudpickle.dumps(env)  # By value, with the lambdas that hold the env's generator.
    firsts = [_draw(stored, 0, np.random.default_rng(seed)) for seed in range(_SAMPLED)]
    lead = _LONGEST_LEAD if _has_memory(stored) else 0
    longest = ticks or max(len(trial.labels) for trial in firsts)
    if not any(len(trial.labels) <= longest for trial in firsts):
        raise TideError(f"No trial of {env} fits in ticks={ticks}. Raise it, or raise dt.")
    for name in filter(None, (strength, duration, group)):
        if name not in firsts[0].conditions:
            raise TideError(f"{env} has no condition {name!r}, only {list(firsts[0].conditions)}.")
    info = ArraySpec(
        _class_names(env.action_space),
        "floats",
        firsts[0].inputs.shape[1:],
        ticks=longest,
        input_per_tick=True,
        labels_per_tick=True,
    )
    make = functools.partial(_padded, stored, lead, longest)
    return Trials(info, make, strength=strength, duration=duration, group=group)


def _trial_env(env: Any, options: dict[str, Any]) -> Any:
    if isinstance(env, str):
        try:
            import neurogym
        except ImportError as error:
            raise TideError("This needs NeuroGym: pip install neurogym") from error
        try:
            env = neurogym.make(env, **options)
        except Exception as error:
            raise TideError(f"NeuroGym cannot make {env!r}: {error}") from error
    elif options:
        raise TideError(
            f"Options such as {next(iter(options))} go with a name, not an environment."
        )
    while not hasattr(type(env), "new_trial") and hasattr(env, "env"):  # Gymnasium's own wrappers.
        env = env.env
    if not hasattr(env, "new_trial"):
        raise TideError(f"{env} is not a NeuroGym task with trials.")
    if type(env.action_space).__name__ != "Discrete":
        raise TideError(f"{env} has the actions {env.action_space}. Its choices must be discrete.")
    return env


def _seeded(stored: bytes, seed: int) -> Any:
    env = pickle.loads(stored)
    env.seed(seed)
    return env


def _has_memory(stored: bytes) -> bool:
    """Say whether a trial changes with the trials before it, as in blocks."""
    used = _seeded(stored, 0)
    for seed in range(_LONGEST_LEAD):
        used.seed(seed)
        if not all(map(np.array_equal, _next(used)[:2], _next(_seeded(stored, seed))[:2])):
            break
    else:
        return False
    once, again = (_next(_seeded(stored, seed)).inputs for _ in range(2))
    if not np.array_equal(once, again):
        raise TideError(
            f"{used} draws from another generator than its own, so no run could resume."
        )
    return True


def _next(env: Any) -> Trial:
    described, core = env.new_trial(), env.unwrapped
    if not (hasattr(core, "ob") and getattr(core, "_has_gt", False)):
        raise TideError(f"{env} gives rewards but no right choices, so it has no labels to learn.")
    if not is_whole(np.asarray(core.gt), 0, core.action_space.n).all() or core.gt.ndim != 1:
        raise TideError(f"The targets of {env} are not among its choices, so they are no labels.")
    conditions = {k: float(x) for k, x in described.items() if isinstance(x, numbers.Real)}
    conditions |= {f"{x} ticks": core.end_ind[x] - start for x, start in core.start_ind.items()}
    inputs = np.asarray(core.ob, np.float32).reshape(len(core.ob), -1)
    return Trial(inputs, np.asarray(core.gt).astype(np.int32), conditions)


def _draw(stored: bytes, lead: int, random: np.random.Generator) -> Trial:
    env = _seeded(stored, int(random.integers(2**32)))
    for _ in range(random.integers(lead + 1)):
        env.new_trial()
    return _next(env)


def _padded(stored: bytes, lead: int, ticks: int, random: np.random.Generator) -> Trial:
    for _ in range(_ATTEMPTS):
        trial = _draw(stored, lead, random)
        if (rest := ticks - len(trial.labels)) >= 0:
            labels = np.pad(trial.labels, (0, rest), constant_values=UNGRADED)
            return Trial(np.pad(trial.inputs, [(0, rest), (0, 0)]), labels, trial.conditions)
    raise TideError(f"Hardly any trial fits in {ticks} ticks. Pass a larger ticks=...")


def _class_names(space: Any) -> tuple[str, ...]:
    names = [f"action {number}" for number in range(space.n)]
    for name, actions in (getattr(space, "name", None) or {}).items():
        for place, action in enumerate(np.ravel(actions), 1):
            with contextlib.suppress(IndexError):
                names[action] = f"{name} {place}" if np.size(actions) > 1 else name
    return tuple(names)
