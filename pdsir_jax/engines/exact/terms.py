"""The complete-data log-likelihood, of a path and the counts, as one term for each part.

A term reads the path through its statistics alone, so that many parameters can be tried cheaply.
Parts that only shape the force of infection enter through the term of the transmission.
"""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import xlog1py

from pdsir_jax.engines.exact.axes import BySlot, SlotMask
from pdsir_jax.engines.exact.likelihood import Position, gap_log_likelihoods
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.streams import missed_events, seen_times
from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.gammas import log_falling_share, log_normaliser
from pdsir_jax.model.parts.delay import Delay
from pdsir_jax.model.parts.dispersion import Dispersion
from pdsir_jax.model.parts.observation import Observation
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.parts.progression import Period
from pdsir_jax.model.parts.start import Start, Unlimited
from pdsir_jax.model.parts.stream import Stream
from pdsir_jax.model.parts.transmission import Transmission
from pdsir_jax.model.problem import Problem


def statistics(part: Part, position: Position, problem: Problem) -> Any:
    """All that this part's term needs of the path, as a pytree; ``None`` if it has no term."""
    _, path, sufficient = position
    match part:
        case Unlimited() | Observation(hidden=False):
            return None
        case Start():
            return path.cases_in(problem.groups)
        case Transmission():
            return path, sufficient
        case Dispersion():
            logs = jnp.where(path.in_use, jnp.asarray(path.log_infectiousness), 0)
            return path.size, (logs - jnp.expm1(logs)).sum()
        case Stream():
            return missed_events(part, path, problem)
        case Period(family=family):
            # (a, b) if the term has the form lam**a * exp(-lam * b), else the periods and a mask.
            periods, present = lengths_of(part, path, problem)
            periods = jnp.where(present, periods, 1)
            terms = family.shape and family.conjugate_terms(periods, family.shape)
            if not terms:
                return periods, present
            return terms[0] * present.sum(), jnp.where(present, terms[1], 0).sum()
    return None


def log_term(part: Part, params: Params, statistics: Any, problem: Problem) -> Scalar:
    """This part's term. That of a period may leave out factors that no unknown enters."""
    match part:
        case _ if statistics is None:
            pass
        case Start():  # The product of S / S(0) over the infections, each with its group's S.
            sizes = part.sizes(params, problem)
            logs = log_falling_share(sizes, statistics)
            if problem.by_group:
                return (logs + statistics * jnp.log(sizes / sizes.sum())).sum()
            return logs
        case Transmission():
            return gap_log_likelihoods(problem.force(params), *statistics).sum()
        case Dispersion():  # The gamma density of everyone's log infectiousness.
            shape, (people, total) = part.shape(params, problem), statistics
            return people * log_normaliser(shape) + shape * total
        case Stream():  # The counted events were reported, and the missed ones were not.
            share = problem.value(part.probability, params)
            chances = part.chances(params, problem.apart) if part.uneven else share
            return part.counts(problem).sum() * jnp.log(share) + xlog1py(statistics, -chances).sum()
        case Period():  # Periods that outlast the data count in full.
            law, (first, second) = part.law(params), statistics
            if first.ndim:
                return jnp.where(second, law.log_density(first), 0).sum()
            return first * law.log_lam - second * jnp.exp(law.log_lam)
    return jnp.zeros(())


def log_terms(position: Position, problem: Problem, *parts: Part) -> Scalar:
    """The sum of these parts' terms."""
    terms = (log_term(p, position.params, statistics(p, position, problem), problem) for p in parts)
    return sum(terms, jnp.zeros(()))


def lengths_of(period: Period, path: Path, problem: Problem) -> tuple[BySlot, SlotMask]:
    """The length of this period or delay in each slot, and who has one."""
    if isinstance(period, Delay):
        event = problem.observation.event
        return seen_times(problem.observation, path) - path.timeline[event], path.has_event[event]
    place = problem.stages.index(period)  # type: ignore[arg-type]
    return path.periods[place], path.has_period[place]


def log_weights(path: Path, parts: Iterable[Period], params: Params, problem: Problem) -> BySlot:
    """Each individual's log density of these periods, less that of their proposal laws."""
    weights = (part.law(params).log_weight(lengths_of(part, path, problem)[0]) for part in parts)
    return sum(weights)  # type: ignore[return-value]
