"""Continue many outbreaks at once from given states, exactly, in NumPy.

Forecasts and the check of fit need thousands of short simulations of any size, with no time to
compile. So the method is thinning, which needs no queue of events. An outbreak with ``n`` people
exposed or infectious draws its next ``k`` candidate infections at the constant rate ``beta S (n +
k)``, which the true rate cannot pass before the last of them. Each candidate picks a source among
the ``n`` people and the ``k`` candidates. It is real if that source is real and infectious at the
time, and its target is still susceptible. Imports are one more source, which is always there.
``susceptibles.py`` finds the targets, by group if there are groups.

Under superspreading no such bound holds. Each person then draws a Poisson number of candidates for
a short step of time, as do those candidates in turn, and they are made real in the same way.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pdsir_jax.data.incidence import MAX_POPULATION
from pdsir_jax.engines.exact.history.people import People
from pdsir_jax.engines.exact.history.susceptibles import (
    Candidates,
    Susceptibles,
    SusceptiblesByGroup,
    running_totals,
)
from pdsir_jax.engines.transmission import Course
from pdsir_jax.model.feedback import Feedback
from pdsir_jax.model.force import Force

if TYPE_CHECKING:
    from pdsir_jax.engines.exact.history.kept_paths import KeptPaths

MOST_PEOPLE_AT_ONCE = 1 << 19
# Effort is counted in people handled. Absurd rates would waste it without end.
_EFFORT_OF_STEP, _EFFORT_PER_CASE, _SPARE_EFFORT = 1000, 200, 30_000_000
# An outbreak with more people infected at once is subsampled. A quarter of so many still has a
# relative error of 2% a generation, far below that of any drift.
_MOST_INFECTED, _SUBSAMPLING = 8000, 4


class Continuation:
    """Outbreaks that run from ``start`` to ``end``. Every array has an entry per outbreak.

    Args:
        path: The kept path whose parameters it has.
        draw: Its draw of the ``course``.
        cases: The susceptibles of each group that it has lost by its start.
        most_infections: It is abandoned once its new infections pass this number. ``None``
            sets no limit: an outbreak that grows very large then goes on as a sample of itself.

    Attributes:
        abandoned: Which outbreaks stopped before their end. The caller must not trust those.
        weight: For how many people each of an outbreak's latest cases stands.
    """

    def __init__(
        self,
        paths: "KeptPaths",
        path: np.ndarray,
        course: Course,
        draw: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        cases: np.ndarray,
        most_infections: np.ndarray | int | None,
        feedback: Feedback | None = None,
    ) -> None:
        self._feedback, self._damping = feedback, np.ones(len(path))
        self._next_look = start + (0.0 if feedback else np.inf)
        self._paths, self.path, self.start, self._end = paths, path, start, end
        people: Any = np.minimum(course.force.susceptible, MAX_POPULATION)
        self._force = course.force._replace(susceptible=people)
        self._course, self._draw, self._clock = course, draw, start.astype(float)
        self._susceptibles = (
            Susceptibles(people[draw], cases)
            if paths.groups == 1
            else SusceptiblesByGroup(paths.mixing, path, cases)
        )
        cases = self._susceptibles.cases
        self._most_cases = None if most_infections is None else cases + most_infections
        self.abandoned, self.weight = np.zeros(len(path), bool), np.ones(len(path), np.int64)

    def new_cases(self, rng: np.random.Generator, present: People) -> Iterator[People]:
        """Yield the new cases in batches. Only those not yet removed are held in memory."""
        most = np.maximum(
            _MOST_INFECTED, _SUBSAMPLING * np.bincount(present.outbreak, minlength=len(self.path))
        )
        if self._force.outside is not None:  # Someone never infectious keeps each outbreak going.
            never = np.full(len(self.path), np.inf)
            group = np.zeros(len(never), np.int16)
            present = present.joined(
                People(np.arange(len(never)), never, never, never, group, np.zeros(len(never)))
            )
        waiting = [present]
        effort_left: float = _SPARE_EFFORT + _EFFORT_PER_CASE * len(present.outbreak)
        while waiting:
            people = self._still_spreading(waiting.pop())
            if not len(people.outbreak):
                continue
            if self._most_cases is None:
                people = self._subsampled(rng, people, most)
            firsts = np.flatnonzero(np.diff(people.outbreak, prepend=-1))
            if len(people.outbreak) > MOST_PEOPLE_AT_ONCE and len(firsts) > 1:
                middle = firsts[len(firsts) // 2]
                waiting += [people.take(slice(middle, None)), people.take(slice(middle))]
                continue
            cases = self._advance(rng, people, firsts)
            effort_left += _EFFORT_PER_CASE * len(cases.outbreak)
            effort_left -= (_EFFORT_OF_STEP + len(people.outbreak)) / self._susceptibles.waste
            if effort_left < 0:
                self.abandoned[people.outbreak] = True
            yield cases
            waiting.append(people.joined(cases))

    def _subsampled(self, rng: np.random.Generator, people: People, most: np.ndarray) -> People:
        large = np.bincount(people.outbreak, minlength=len(most)) > most
        if not large.any():
            return people
        self.weight[large] *= _SUBSAMPLING
        spared = ~large[people.outbreak] | (people.onset == np.inf)
        return people.take(spared | (rng.integers(_SUBSAMPLING, size=len(spared)) == 0))

    def _still_spreading(self, people: People) -> People:
        """Those who may yet infect someone, in order of outbreak."""
        running = (self._clock < self._end) & ~self.abandoned
        running &= self._susceptibles.remain()
        kept = np.flatnonzero(
            running[people.outbreak] & (people.removal > self._clock[people.outbreak])
        )
        return people.take(kept[np.argsort(people.outbreak[kept], kind="stable")])

    def _advance(self, rng: np.random.Generator, people: People, firsts: np.ndarray) -> People:
        """Draw the next candidates in each outbreak, and return the real ones."""
        outbreaks = people.outbreak[firsts]
        draw, weight = self._draw[outbreaks], self.weight[outbreaks]
        clock = self._clock[outbreaks]
        if self._force.outside is None:  # Nothing happens while nobody is infectious.
            clock = np.maximum(clock, np.minimum.reduceat(people.onset, firsts))
        piece = self._course.piece(draw, clock)
        stop = np.minimum(self._end[outbreaks], self._course.end_of(draw, piece))
        if self._feedback:
            self._look_at_prevalence(self._feedback, people, firsts, clock)
            stop = np.minimum(stop, self._next_look[outbreaks])
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            force = self._force.at(piece, draw).scaled(np.log(weight * self._damping[outbreaks]))
            force, cases = self._susceptibles.bounding(force, outbreaks)
        propose = self._by_thinning if self._paths.model.dispersion is None else self._by_branching
        candidates, drawn, reached = propose(rng, people, firsts, force, cases, clock, stop)
        real, group = self._susceptibles.infect(rng, people, drawn)

        self._clock[outbreaks] = reached
        if self._most_cases is not None:
            self.abandoned |= self._susceptibles.cases > self._most_cases
        return candidates._replace(group=group).take(np.flatnonzero(real))

    def _look_at_prevalence(
        self, feedback: Feedback, people: People, firsts: np.ndarray, clock: np.ndarray
    ) -> None:
        """Renew the factor on transmission in the outbreaks for which that is due."""
        outbreaks = people.outbreak[firsts]
        now = np.repeat(clock, np.diff(firsts, append=len(people.outbreak)))
        infectious = (
            np.add.reduceat(people.onset <= now, firsts, dtype=int) * self.weight[outbreaks]
        )
        is_due = clock >= self._next_look[outbreaks]
        due = outbreaks[is_due]
        self._damping[due] = feedback.factor(infectious[is_due], due)
        self._next_look[due] = clock[is_due] + feedback.step

    def _by_thinning(
        self,
        rng: np.random.Generator,
        people: People,
        firsts: np.ndarray,
        force: Force,
        cases: np.ndarray,
        clock: np.ndarray,
        stop: np.ndarray,
    ) -> tuple[People, Candidates, np.ndarray]:
        """The candidates, their sources, and the time up to which they are all that there are."""
        outbreaks, sizes = people.outbreak[firsts], np.diff(firsts, append=len(people.outbreak))
        weight = self.weight[outbreaks]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            expected = force.intensity(cases, sizes) / weight * np.maximum(stop - clock, 0)
            # Any number is exact. This one usually reaches `stop`, and wastes few.
            number = np.fmin(2 * expected + 2, sizes + 1).astype(int)
            owner = np.repeat(np.arange(len(outbreaks)), number)
            offsets = np.cumsum(number) - number
            waits = running_totals(rng.standard_exponential(len(owner)), offsets, owner)
            bound = force.intensity(cases, sizes + number) / weight
            times = clock[owner] + waits / bound[owner]

        candidates = self._infected_at(rng, outbreaks[owner], times)
        pick = (rng.random(len(owner)) * (sizes + number)[owner]).astype(int)
        among_candidates = (len(people.outbreak) + offsets - sizes)[owner]
        source = pick + np.where(pick < sizes[owner], firsts[owner], among_candidates)
        possible = (
            (source < len(people.outbreak) + np.arange(len(owner)))
            & (np.append(people.onset, candidates.onset)[source] <= times)
            & (np.append(people.removal, candidates.removal)[source] > times)
        )
        imported: Any = False
        if force.outside is not None:
            imported = rng.random(len(owner)) >= force.local_share(sizes + number)[owner]
            source, possible = np.where(imported, 0, source), possible | imported
        possible &= times <= stop[owner]
        drawn = Candidates(outbreaks, weight, offsets, owner, source, possible, imported)
        return candidates, drawn, np.minimum(times[offsets + number - 1], stop)

    def _by_branching(
        self,
        rng: np.random.Generator,
        people: People,
        firsts: np.ndarray,
        force: Force,
        cases: np.ndarray,
        clock: np.ndarray,
        stop: np.ndarray,
    ) -> tuple[People, Candidates, np.ndarray]:
        """The same, over a step in which an average infective has at most one candidate."""
        outbreaks, sizes = people.outbreak[firsts], np.diff(firsts, append=len(people.outbreak))
        weight, each = self.weight[outbreaks], np.arange(len(outbreaks))
        with np.errstate(divide="ignore", over="ignore"):
            share = force.remaining(cases) / weight
            rate, outside = np.minimum(share * force.local(1), 1e300), share * force.outside_rate
            stop = np.maximum(np.minimum(stop, clock + 1 / (rate + outside / (sizes + 10))), clock)

        # One candidate in each outbreak is never real, so that none is without any.
        owner = np.repeat(each, 1 + rng.poisson(outside * (stop - clock)))
        imported = np.diff(owner, prepend=-1) == 0
        times = np.where(imported, rng.uniform(clock[owner], stop[owner]), stop[owner])
        found, sources = [people, self._infected_at(rng, outbreaks[owner], times)], [0 * owner]
        parents, first = people.joined(found[1]), 0
        while len(parents.outbreak):
            owner = np.searchsorted(outbreaks, parents.outbreak)
            begin = np.clip(parents.onset, clock[owner], stop[owner])
            lengths = np.maximum(np.minimum(parents.removal, stop[owner]) - begin, 0)
            numbers = rng.poisson(rate[owner] * lengths * parents.infectiousness)
            parent = np.repeat(np.arange(len(numbers)), numbers)
            times = begin[parent] + lengths[parent] * rng.random(len(parent))
            sources.append(first + parent)
            first, parents = (
                first + len(numbers),
                self._infected_at(rng, outbreaks[owner[parent]], times),
            )
            found.append(parents)

        candidates = People(*map(np.concatenate, zip(*found[1:], strict=True)))
        order = np.lexsort((candidates.infection, candidates.outbreak))
        places = np.append(
            np.arange(len(people.outbreak)), len(people.outbreak) + np.argsort(order)
        )
        is_local = order >= len(imported)
        imported = ~is_local & imported[np.where(is_local, 0, order)]
        candidates, source = candidates.take(order), places[np.concatenate(sources)[order]]
        owner = np.searchsorted(outbreaks, candidates.outbreak)
        offsets, possible = np.searchsorted(owner, each), is_local | imported
        return (
            candidates,
            Candidates(outbreaks, weight, offsets, owner, source, possible, imported),
            stop,
        )

    def _infected_at(
        self, rng: np.random.Generator, outbreak: np.ndarray, times: np.ndarray
    ) -> People:
        *latent, infectious = self._paths.periods
        path = self.path[outbreak]
        onset = times + latent[0].draw(rng, path) if latent else times
        removal = onset + infectious.draw(rng, path)
        weights = self._paths.draw_infectiousness(rng, path)
        return People(outbreak, times, onset, removal, np.zeros(len(path), np.int16), weights)
