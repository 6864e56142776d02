"""Add or drop an initial infective where removals are counted, by passing removals along.

If every removal is counted, one more initial infective means one more person left at the end. So
the newcomer takes someone's counted removal, that person takes a later one, and so on, until one
goes uncounted. Dropping runs the same relay: the freed removal goes to someone infectious then.

Let f be the period's density and G the stand-in's survival function. A runner with the onset o, at
the time t, picks a later counted removal r with the weight f(r - o) / pace(r), where the pace is
that of the counts. Or they stop at a stand-in draw x beyond t, with the weight G(t - o) x (f over
the stand-in's density) x (the chance that x goes uncounted). Let A be the sum of those weights. In
the other direction, r goes to each person infectious then with the weight f(r - o) / G(r - o), and
those add up to B. The periods' densities cancel, and the ratio for adding is the posterior's other
terms times

    the product over runners of A x the product over handovers of pace(r) / (G(r - o) B)

with o the onset of the next runner. The draws x that are not used are the same in both directions.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import BySlot, ByStep, SlotIndex
from pdsir_jax.engines.exact.infectives import draw_infective_groups
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.moves.infectives import with_more_infectives
from pdsir_jax.engines.exact.path import UNCOUNTED
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.acceptance import decide
from pdsir_jax.engines.exact.randomness import side_key, uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome, single_outcome
from pdsir_jax.engines.exact.streams import chance_at, labels_of
from pdsir_jax.model.axes import Count, Flag, Scalar
from pdsir_jax.runtime.arrays import running_sum, take

_MOST_RUNNERS = 200  # About one a generation is needed. Longer relays are refused both ways.


class _Relay(NamedTuple):
    runners: Count
    runner: Count
    time: Scalar
    log_ratio: Scalar
    stopped: Flag
    removals: BySlot
    labels: SlotIndex


def jump_along_removals(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    params, path, _ = position
    (side, test, lot), _ = uniforms(key, 3)
    _, draws = uniforms(side_key(key), 0, _MOST_RUNNERS, 3)
    adding, law, stream = side < 0.5, problem.stages[-1].law(params), problem.streams[-1]
    seat, last = jnp.maximum(path.infectious - ~adding, 0), path.capacity - 1
    # Both directions work in the slots of the state that has this infective.
    wide = path.map_slots(lambda x: take(x, path.slots - (adding & (path.slots > seat))))
    wide = path.blank(path.capacity).map_slots(
        lambda blank, x: jnp.where(adding & (path.slots == seat), blank, x), wide
    )
    in_use, group = path.slots < path.size + adding, None
    if wide.group is not None:  # Removals stay in their group.
        group = jnp.where(adding, draw_infective_groups(lot, problem), wide.group[seat])
        wide = wide._replace(group=wide.group.at[seat].set(group))
        in_use &= wide.group == group
    onsets, removals, labels = wide.onset_times, wide.removal_times, labels_of(stream, wide)
    paces = take(stream.counts(problem) / jnp.diff(problem.edges), jnp.maximum(labels, 0))

    def pick(uniform: Scalar, weights: BySlot, more: Any = 0.0) -> tuple[Count, Scalar]:
        """A slot, or the capacity for the weight ``more``; and the sum of the weights."""
        sums = running_sum(weights)
        return (sums <= uniform * (sums[-1] + more)).sum(dtype=jnp.int32), sums[-1] + more

    def hand_over(relay: _Relay) -> _Relay:
        length, forwards, backwards = draws[:, relay.runners]
        runner, age = relay.runner, relay.time - onsets[relay.runner]
        ends_here = ~adding & (labels[runner] == UNCOUNTED)
        drawn = onsets[runner] + law.propose(length, age, jnp.full((), jnp.inf))
        stop = jnp.where(ends_here, removals[runner], drawn)
        unseen = 1 - chance_at(stream, stop, group, params, problem)
        stopping = unseen * jnp.exp(law.log_weight(stop - onsets[runner]) - law.hazard(age))
        later = in_use & (labels != UNCOUNTED) & (removals > relay.time)
        weights = jnp.exp(law.log_density(removals - onsets[runner])) / paces
        taken, forward_sum = pick(forwards, jnp.where(later, weights, 0), stopping)
        stopped = jnp.where(adding, taken > last, ends_here)

        owner = jnp.where(adding, jnp.minimum(taken, last), runner)
        time = removals[owner]
        present = in_use & (onsets < time) & ((removals > time) | (adding & (path.slots == owner)))
        hazards = law.hazard(time - onsets)
        weights = jnp.where(present, jnp.exp(law.log_density(time - onsets) + hazards), 0)
        heir, backward_sum = pick(backwards, weights)
        following = jnp.where(adding, owner, jnp.minimum(heir, last))
        handover = jnp.log(paces[owner] / backward_sum) + hazards[following]
        taker = jnp.where(adding | stopped, runner, following)
        return _Relay(
            relay.runners + 1,
            following,
            time,
            relay.log_ratio + jnp.log(forward_sum) + jnp.where(stopped, 0, handover),
            stopped,
            jnp.where(
                stopped & ~adding,
                relay.removals,
                relay.removals.at[taker].set(jnp.where(stopped, stop, time)),
            ),
            jnp.where(
                stopped & ~adding,
                relay.labels,
                relay.labels.at[taker].set(jnp.where(stopped, UNCOUNTED, labels[owner])),
            ),
        )

    def runs_on(relay: _Relay) -> Flag:
        return ~relay.stopped & (relay.runners < _MOST_RUNNERS) & jnp.isfinite(relay.log_ratio)

    zero = jnp.zeros(())
    start = _Relay(jnp.int32(0), seat, zero, zero, jnp.asarray(False), removals, labels)
    relay = lax.while_loop(runs_on, hand_over, start)

    change = jnp.where(adding, 1, -1).astype(jnp.int32)
    wide = wide.with_times(stream.event, relay.removals)._replace(removal_interval=relay.labels)
    source = jnp.minimum(path.slots + (~adding & (path.slots >= seat)), last)
    candidate = wide.map_slots(lambda values: take(values, source))
    candidate = candidate._replace(size=jnp.minimum(path.size + change, last))
    proposed = with_more_infectives(position, candidate.padded(problem.end), change, problem)
    fits = path.size + change <= last
    possible = relay.stopped & jnp.isfinite(relay.log_ratio) & (path.infectious + change >= 0)
    log_ratio = jnp.where(fits & possible, change * relay.log_ratio, -jnp.inf)
    position, probability = decide(test, position, proposed, log_ratio, problem)
    supported = problem.infectives.log_prior(proposed.params, problem) > -jnp.inf
    return position, single_outcome(probability, probability, ~fits & supported)
