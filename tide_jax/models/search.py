"""A circuit that searches: on the graph of an exact-cover problem, under evidence that builds up.

Each candidate has evidence z, which is its only input. Every few ticks, plain code does

    z ← z + δ(b − ½) + heat·√δ·ξ,    ξ standard normal

In training b is the solution, as 0 or 1, and the heat is 1, so z is the log-odds that a noisy look
at the solution would give. In solving, b is the circuit's own probability.
"""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree, UInt32

from tide_jax.circuit import Circuit, Graph, Intervention, Links, Population
from tide_jax.config.model import ModelConfig
from tide_jax.data.cover_spec import CoverSpec
from tide_jax.data.spec import Spec
from tide_jax.errors import TideError
from tide_jax.models.base import Inputs, Pooling, Settling, Variables
from tide_jax.models.circuits import circuit_of, completed
from tide_jax.models.graph import GraphCircuit
from tide_jax.models.sites import Rates, TickLogits
from tide_jax.ops import noise as hashed
from tide_jax.rollout import Until
from tide_jax.targets import is_graded

CANDIDATE, CONSTRAINT = range(2)
"""The kinds of node."""

_STRONGEST = 4.0
"""The circuit sees evidence up to this size."""


class Problem(NamedTuple):
    """What all ticks share."""

    seed: UInt32[Array, "batch"]
    graph: Links


class State(NamedTuple):
    """The rates, each node's evidence, and the ticks that the search has run."""

    rates: Rates
    evidence: Float[Array, "batch nodes"]
    age: Int[Array, "batch"]


class Checked(NamedTuple):
    """What the check remembers: the problem, and whether the last answer obeyed it."""

    graph: Links
    settled: Bool[Array, "batch"]


class Search(GraphCircuit):
    """Candidates with the populations E and I, linked to constraints with E_rule and I_rule.

    The seed of the evidence's noise is the variable "seed" of the collection "search", or else 0.
    """

    title = "A circuit that searches"
    finishing = "been solved"

    @classmethod
    def build(cls, config: ModelConfig, given: int | Spec, backbone: Any = None) -> Any:
        if not isinstance(given, CoverSpec):
            raise TideError(
                "model.kind=search needs exact-cover problems. Set data.name=sudoku, or pass "
                "task=tide_jax.tasks.from_exact_covers(...) to train."
            )
        model = super().build(config, given, backbone)
        if len(model.blueprint.wired.kinds) != 2:
            raise TideError(
                "A circuit that searches has two kinds of node: give its wiring as "
                "Graph(kinds=(populations of a candidate, populations of a constraint))."
            )
        return model

    @property
    def blueprint(self) -> Circuit:
        config = self.config
        if config.circuit:
            return circuit_of(config, Graph())
        populations = []
        for suffix, size in (("", config.d_model), ("_rule", config.search.rule_neurons)):
            count, seen = round(config.excitatory_fraction * size), not suffix
            populations.append(Population(f"E{suffix}", count, +1, config.tau_e, "", seen, seen))
            populations.append(
                Population(f"I{suffix}", size - count, -1, config.tau_i, "", seen, False)
            )
        shares = dict(zip(((1, 1), (1, -1), (-1, 1), (-1, -1)), config.density, strict=True))
        connections = {
            (x.name, y.name): shares[x.sign, y.sign] for x in populations for y in populations
        }
        wiring = Graph(kinds=(("E", "I"), ("E_rule", "I_rule")))
        return completed(Circuit(populations, connections, wiring, parent=None), config)

    @property
    def rates_are_state(self) -> bool:
        return False

    @property
    def settling_rule(self) -> Settling:
        return Settling(self.config.search.evidence_every, 0, self.config.search.most_ticks)

    @property
    def pooling_rule(self) -> Pooling | None:
        pool = self.config.sheet.pool
        return Pooling(pool, ticks=self.config.search.restart_every) if pool else None

    def start(self, inputs: Inputs) -> tuple[Any, State]:
        features, graph = self._unpacked(inputs)
        graph = graph._replace(
            kinds=jnp.where(graph.kinds < 0, -1, features[..., 0].astype(jnp.int32))
        )
        seed = jnp.full(len(features), self.get_variable("search", "seed", 0), jnp.uint32)
        rest = jnp.zeros((*graph.kinds.shape, self.circuit.neurons.size), jnp.float32)
        return Problem(seed, graph), State(rest, rest[..., 0], jnp.zeros(len(seed), jnp.int32))

    def tick(
        self,
        context: PyTree,
        state: State,
        intervention: Intervention | None = None,
        noise: Rates | None = None,
    ) -> tuple[State, TickLogits, dict[str, Array]]:
        after, logits, activity = super().tick(context, state, intervention, noise)
        return (
            self._after(context, after, logits, 1),
            logits,
            activity | {"evidence": state.evidence},
        )

    def leap(
        self, context: PyTree, state: State, ticks: Any, key: PRNGKeyArray | None = None
    ) -> tuple[State, TickLogits]:
        every, end = self.config.search.evidence_every, state.age[0] + ticks

        def run_to_a_look(carry: tuple[State, Array]) -> tuple[State, Array]:
            now = carry[0].age[0]
            stride = jnp.minimum(every - now % every, end - now)
            state, logits = self._leap(context, carry[0], stride, key)
            return self._after(context, state._replace(age=carry[0].age), logits, stride), logits

        first = state, jnp.zeros((len(state.age), 2 * state.evidence.shape[1]), jnp.float32)
        return jax.lax.while_loop(lambda carry: carry[0].age[0] < end, run_to_a_look, first)

    @nn.nowrap
    def stopping_rule(self, variables: Variables, inputs: Array) -> Until:
        def look(notes: Checked, logits: Array, _: Array) -> tuple[Checked, Array]:
            solved = jax.vmap(_is_cover)(logits[..., 1] > logits[..., 0], *notes.graph)
            return notes._replace(settled=solved), solved

        problem, _ = self.apply(variables, inputs, method="start")
        notes = Checked(problem.graph, (problem.graph.kinds < 0).all(1))
        return Until(look, notes, self.config.search.evidence_every)

    @nn.nowrap
    def between_steps(
        self, state: dict[str, Array], logits: Array, labels: Array, key: PRNGKeyArray
    ) -> tuple[dict[str, Array], Array]:
        step = self.config.search.training_step
        look = step * (labels - 0.5) + step**0.5 * jax.random.normal(key, labels.shape)
        evidence = state["evidence"] + jnp.where(is_graded(labels), look, 0)
        answers = logits.reshape(*labels.shape, 2).argmax(-1)
        return state | {"evidence": evidence}, (answers == labels).all(1, where=is_graded(labels))

    def _currents(self, drive: Any, state: State) -> Rates:
        return self.circuit.drive(state.evidence.clip(-_STRONGEST, _STRONGEST)[..., None])

    @nn.nowrap
    def _after(self, problem: Problem, state: State, logits: Array, ticks: Any) -> State:
        """Count the ticks that have run. Then add to the evidence or start again, if it is time."""
        options, age = self.config.search, state.age + ticks
        belief = nn.softmax(logits.reshape(len(age), -1, 2))[..., 1]
        draws = jax.vmap(
            lambda *x: hashed.draw(x[0][None], x[1], (1, 1, belief.shape[1], 1)).ravel()
        )
        step = options.step * (belief - 0.5) + options.heat * options.step**0.5 * draws(
            problem.seed, age
        )
        since = age % options.restart_every
        is_due = (age % options.evidence_every == 0) & (since >= options.first_evidence)
        evidence = state.evidence + jnp.where(
            is_due[:, None] & (problem.graph.kinds == CANDIDATE), step, 0
        )
        goes_on = since > 0
        return State(state.rates * goes_on[:, None, None], evidence * goes_on[:, None], age)


def _is_cover(chosen: Array, links: Array, kinds: Array) -> Array:
    """Say whether each constraint has just one of its candidates chosen."""
    counts = jax.ops.segment_sum(chosen[links[:, 0]].astype(jnp.int32), links[:, 1], len(kinds))
    return (counts == 1).all(where=kinds == CONSTRAINT)
