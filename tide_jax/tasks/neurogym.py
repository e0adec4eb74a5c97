"""NeuroGym's tasks, as trials."""

import contextlib
import functools
import itertools
import numbers
import pickle
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import cloudpickle
import numpy as np

from tide_jax.data import UNGRADED, ArraySpec
from tide_jax.data.array_spec import is_whole
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn
from tide_jax.tasks.trials import Trial, Trials

_SAMPLED, _ATTEMPTS = 300, 1000
_SESSION = 6000
"""Where a trial depends on those before it, it is drawn from any point of a session this long."""
_FIRST_COMPARED = 60
_RARE = 0.02
"""So large a share of the trials may be too long, and be drawn again, without a word."""


class _Starts(NamedTuple):
    """A draw begins at one of these pickled environments, and skips under `spacing` trials."""

    states: list[bytes]
    spacing: int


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

    Returns:
        The task, for `train`.
    """
    env = _trial_env(env, options)
    stored = cloudpickle.dumps(env)  # By value, with the lambdas that hold the env's generator.
    starts = _Starts([stored], 1)
    sample = [_draw(starts, np.random.default_rng(seed)) for seed in range(_SAMPLED)]
    lengths = [len(trial.labels) for trial in sample]
    longest = ticks or max(lengths)
    session, later_lengths, task_count = _run_session(stored)
    if _has_memory(session):
        starts, lengths = session, later_lengths
        sample = [_draw(starts, np.random.default_rng(seed)) for seed in range(_SAMPLED)]
        if not ticks and (task_count > 1 or np.mean(np.greater(lengths, longest)) > _RARE):
            longest = max(lengths)
    _check_lengths(env, lengths, longest)
    known = list(dict.fromkeys(name for trial in sample for name in trial.conditions))
    blanks = dict.fromkeys(filter(None, (strength, duration, group)), np.nan)
    if unknown := [name for name in blanks if name not in known]:
        raise TideError(f"{env} has no condition {unknown[0]!r}, only {known}.")
    info = ArraySpec(
        _class_names(env.action_space),
        "floats",
        sample[0].inputs.shape[1:],
        ticks=longest,
        input_per_tick=True,
        labels_per_tick=True,
    )
    make = functools.partial(_padded, starts, longest, blanks)
    return Trials(info, make, strength=strength, duration=duration, group=group)


def _trial_env(env: Any, options: dict[str, Any]) -> Any:
    if isinstance(env, str):
        try:
            import neurogym
        except ImportError as error:
            raise TideError("This needs NeuroGym: pip install neurogym") from error
        try:
            with _seeded_constructors():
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


@contextlib.contextmanager
def _seeded_constructors() -> Iterator[None]:
    """Some tasks draw as they are built, such as a first block's length, and take no seed."""
    original, seeds = np.random.RandomState, itertools.count()
    with mock.patch.object(
        np.random, "RandomState", lambda seed=None: original(next(seeds) if seed is None else seed)
    ):
        yield


def _check_lengths(env: Any, lengths: list[int], ticks: int) -> None:
    share = np.mean(np.greater(lengths, ticks))
    if share == 1:
        raise TideError(f"No trial of {env} fits in ticks={ticks}. Raise it, or raise dt.")
    if share > _RARE:
        warn(
            f"{share:.0%} of the trials of {env} are longer than ticks={ticks}, so they are never "
            f"seen. ticks={max(lengths)} keeps them."
        )


def _seeded(stored: bytes, seed: int) -> Any:
    env = pickle.loads(stored)
    env.seed(seed)
    return env


def _run_session(stored: bytes) -> tuple[_Starts, list[int], int]:
    """Return evenly spaced states of a session, its trials' lengths, and its number of tasks."""
    env = _seeded(stored, 0)
    cycle = _schedule_cycle(env)
    count = cycle * -(-_SESSION // cycle)
    starts, lengths, forms = _Starts([stored], -(-count // _SAMPLED)), [], {}
    for number in range(count):
        if number and not number % starts.spacing:
            starts.states.append(cloudpickle.dumps(env))
        env.new_trial()
        core = env.unwrapped
        lengths.append(len(core.ob))
        forms[id(core)] = core.ob.shape[1:], int(core.action_space.n)
    if len(set(forms.values())) > 1:
        raise TideError(
            f"The tasks of {env} differ in their inputs or in their number of choices: "
            f"{sorted(set(forms.values()))}. Schedule tasks that agree in both."
        )
    return starts, lengths, len(forms)


def _schedule_cycle(env: Any) -> int:
    """Return the trials in one round of a schedule's blocks, or 1 if there is no such schedule."""
    own = sum(getattr(vars(env).get("schedule"), "block_lens", [1]))
    return max(int(own), _schedule_cycle(env.env)) if "env" in vars(env) else 1


def _has_memory(session: _Starts) -> bool:
    """Say whether a trial changes with the trials before it, as in blocks."""
    fresh, used = session.states[0], _seeded(session.states[0], 0)
    later = (pickle.loads(state) for state in session.states[1:])
    for seed, env in enumerate(itertools.chain([used] * _FIRST_COMPARED, later)):
        env.seed(seed)
        if not all(map(np.array_equal, _next(env)[:2], _next(_seeded(fresh, seed))[:2])):
            break
    else:
        return False
    once, again = (_next(_seeded(fresh, seed)).inputs for _ in range(2))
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


def _draw(starts: _Starts, random: np.random.Generator) -> Trial:
    seed = int(random.integers(2**32))
    env = _seeded(starts.states[random.integers(len(starts.states))], seed)
    for _ in range(random.integers(starts.spacing)):
        env.new_trial()
    return _next(env)


def _padded(
    starts: _Starts, ticks: int, blanks: dict[str, float], random: np.random.Generator
) -> Trial:
    """`blanks` has the conditions that are plotted, which one task of several may lack."""
    for _ in range(_ATTEMPTS):
        trial = _draw(starts, random)
        if (rest := ticks - len(trial.labels)) >= 0:
            labels = np.pad(trial.labels, (0, rest), constant_values=UNGRADED)
            return Trial(
                np.pad(trial.inputs, [(0, rest), (0, 0)]), labels, {**blanks, **trial.conditions}
            )
    raise TideError(f"Hardly any trial fits in {ticks} ticks. Pass a larger ticks=...")


def _class_names(space: Any) -> tuple[str, ...]:
    names = [f"action {number}" for number in range(space.n)]
    for name, actions in (getattr(space, "name", None) or {}).items():
        for place, action in enumerate(np.ravel(actions), 1):
            with contextlib.suppress(IndexError):
                names[action] = f"{name} {place}" if np.size(actions) > 1 else name
    return tuple(names)
