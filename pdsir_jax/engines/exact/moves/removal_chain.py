"""A reversible jump (Green 1995) on I(0), for data with a second stream of removals.

If every removal is counted, one more initial infective means one more person left infectious at the
end. So the new infective takes over someone's counted removal, that person takes over a later one,
and so on along a chain, until the last person's removal goes uncounted. Deleting an infective
builds the same chain: each freed removal goes to someone who is infectious at its time.

Let f be the period's density, and G the survival function of its proposal law. A person with onset
o, whose removal at time t was taken, picks a later counted removal r with the weight f(r - o) /
c(r), where c is the count of removals per unit of time. Or the chain ends at a removal x beyond t,
drawn from the proposal law, with the weight G(t - o) x (f over the proposal's density) x (the
chance that x goes uncounted). Let A be the sum of those weights. In the other direction, r goes to
each person infectious then with the weight f(r - o) / G(r - o), and those add up to B. The periods'
densities cancel, and the ratio for adding is that of the posterior's other terms times

    the product over people of A x the product over transfers of c(r) / (G(r - o) B)

with o the onset of the next person. The draws x that are not used are the same in both directions.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import BySlot, ByStep, SlotIndex
from pdsir_jax.engines.exact.infectiousness import with_infectiousness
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

_MOST_LINKS = 200  # About one a generation is needed. Longer chains are refused both ways.


class _Chain(NamedTuple):
    links: Count
    person: Count
    time: Scalar
    log_ratio: Scalar
    stopped: Flag
    removals: BySlot
    labels: SlotIndex


def jump_along_removals(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    params, path, _ = position
    (side, test, variate), _ = uniforms(key, 3)
    _, draws = uniforms(side_key(key), 0, _MOST_LINKS, 3)
    adding, law, stream = side < 0.5, problem.stages[-1].law(params), problem.streams[-1]
    slot, last = jnp.maximum(path.infectious - ~adding, 0), path.capacity - 1
    # Both directions work in the slots of the state that has this infective.
    wide = path.map_slots(lambda x: take(x, path.slots - (adding & (path.slots > slot))))
    is_new = adding & (path.slots == slot)
    new = with_infectiousness(side_key(key, 4), path.blank(path.capacity), is_new, params, problem)
    wide = new.map_slots(lambda blank, x: jnp.where(is_new, blank, x), wide)
    in_use, group = path.slots < path.size + adding, None
    if wide.group is not None:  # Removals stay in their group.
        group = jnp.where(adding, draw_infective_groups(variate, problem), wide.group[slot])
        wide = wide._replace(group=wide.group.at[slot].set(group))
        in_use &= wide.group == group
    onsets, removals, labels = wide.onset_times, wide.removal_times, labels_of(stream, wide)
    removal_rates = take(stream.counts(problem) / jnp.diff(problem.edges), jnp.maximum(labels, 0))

    def pick(uniform: Scalar, weights: BySlot, more: Any = 0.0) -> tuple[Count, Scalar]:
        """A slot, or the capacity for the weight ``more``; and the sum of the weights."""
        sums = running_sum(weights)
        return (sums <= uniform * (sums[-1] + more)).sum(dtype=jnp.int32), sums[-1] + more

    def extend(chain: _Chain) -> _Chain:
        length, forwards, backwards = draws[:, chain.links]
        person, age = chain.person, chain.time - onsets[chain.person]
        ends_here = ~adding & (labels[person] == UNCOUNTED)
        drawn = onsets[person] + law.propose(length, age, jnp.full((), jnp.inf))
        stop = jnp.where(ends_here, removals[person], drawn)
        unseen = 1 - chance_at(stream, stop, group, params, problem)
        stopping = unseen * jnp.exp(law.log_weight(stop - onsets[person]) - law.hazard(age))
        later = in_use & (labels != UNCOUNTED) & (removals > chain.time)
        weights = jnp.exp(law.log_density(removals - onsets[person])) / removal_rates
        taken, forward_sum = pick(forwards, jnp.where(later, weights, 0), stopping)
        stopped = jnp.where(adding, taken > last, ends_here)

        owner = jnp.where(adding, jnp.minimum(taken, last), person)
        time = removals[owner]
        present = in_use & (onsets < time) & ((removals > time) | (adding & (path.slots == owner)))
        hazards = law.hazard(time - onsets)
        weights = jnp.where(present, jnp.exp(law.log_density(time - onsets) + hazards), 0)
        recipient, backward_sum = pick(backwards, weights)
        following = jnp.where(adding, owner, jnp.minimum(recipient, last))
        transfer = jnp.log(removal_rates[owner] / backward_sum) + hazards[following]
        taker = jnp.where(adding | stopped, person, following)
        return _Chain(
            chain.links + 1,
            following,
            time,
            chain.log_ratio + jnp.log(forward_sum) + jnp.where(stopped, 0, transfer),
            stopped,
            jnp.where(
                stopped & ~adding,
                chain.removals,
                chain.removals.at[taker].set(jnp.where(stopped, stop, time)),
            ),
            jnp.where(
                stopped & ~adding,
                chain.labels,
                chain.labels.at[taker].set(jnp.where(stopped, UNCOUNTED, labels[owner])),
            ),
        )

    def goes_on(chain: _Chain) -> Flag:
        return ~chain.stopped & (chain.links < _MOST_LINKS) & jnp.isfinite(chain.log_ratio)

    zero = jnp.zeros(())
    start = _Chain(jnp.int32(0), slot, zero, zero, jnp.asarray(False), removals, labels)
    chain = lax.while_loop(goes_on, extend, start)

    change = jnp.where(adding, 1, -1).astype(jnp.int32)
    wide = wide.with_times(stream.event, chain.removals)._replace(removal_interval=chain.labels)
    source = jnp.minimum(path.slots + (~adding & (path.slots >= slot)), last)
    candidate = wide.map_slots(lambda values: take(values, source))
    candidate = candidate._replace(size=jnp.minimum(path.size + change, last))
    proposed = with_more_infectives(position, candidate.padded(problem.end), change, problem)
    fits = path.size + change <= last
    possible = chain.stopped & jnp.isfinite(chain.log_ratio) & (path.infectious + change >= 0)
    log_ratio = jnp.where(fits & possible, change * chain.log_ratio, -jnp.inf)
    position, probability = decide(test, position, proposed, log_ratio, problem)
    supported = problem.infectives.log_prior(proposed.params, problem) > -jnp.inf
    return position, single_outcome(probability, probability, ~fits & supported)
