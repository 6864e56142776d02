"""Continue many outbreaks at once from given states, exactly, in NumPy.

Forecasts and the check of fit need thousands of short simulations of any size, with no time to
compile. So the method is thinning, which needs no queue of events. An outbreak with ``n`` people
exposed or infectious draws its next ``k`` candidate infections at the constant rate
``beta S (n + k)``, which the true rate cannot pass before the last of them. Each candidate picks
a source among the ``n`` people and the ``k`` candidates. It is real if that source is real and
infectious at the time, and its target is still susceptible.
"""

from collections.abc import Iterator

import numpy as np

from pdsir_jax.results.kept_paths import KeptPaths, People

MOST_PEOPLE_AT_ONCE = 1 << 19
# Effort is counted in people handled. Absurd rates would waste it without end.
_EFFORT_OF_ROUND, _EFFORT_PER_CASE, _SPARE_EFFORT = 1000, 200, 30_000_000


class Continuation:
    """Outbreaks that run from ``start`` to ``end``. Every argument has an entry per outbreak.

    Args:
        path: The kept path whose parameters it has.
        cases: The susceptibles that it has lost by its start.
        most_infections: It is abandoned once its new infections pass this number.

    Attributes:
        abandoned: Which outbreaks stopped before their end. The caller must not trust those.
    """

    def __init__(
        self,
        paths: KeptPaths,
        path: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        cases: np.ndarray,
        most_infections: np.ndarray,
        scale_beta: float = 1.0,
    ) -> None:
        self._paths, self._path, self._end, self._scale_beta = paths, path, end, scale_beta
        self._clock, self._cases = start.astype(float), cases.astype(np.int64)
        self._susceptible, self._most_cases = paths.force.susceptible[path], cases + most_infections
        self.abandoned = np.zeros(len(path), bool)

    def new_cases(self, rng: np.random.Generator, present: People) -> Iterator[People]:
        """Yield the new cases in batches. Only those not yet removed are held in memory."""
        waiting = [present]
        effort_left = _SPARE_EFFORT + _EFFORT_PER_CASE * len(present.outbreak)
        while waiting:
            people = self._still_spreading(waiting.pop())
            if not len(people.outbreak):
                continue
            firsts = np.flatnonzero(np.diff(people.outbreak, prepend=-1))
            if len(people.outbreak) > MOST_PEOPLE_AT_ONCE and len(firsts) > 1:
                middle = firsts[len(firsts) // 2]
                waiting += [people.take(slice(middle, None)), people.take(slice(middle))]
                continue
            cases = self._advance(rng, people, firsts)
            effort_left += _EFFORT_PER_CASE * len(cases.outbreak)
            effort_left -= _EFFORT_OF_ROUND + len(people.outbreak)
            if effort_left < 0:
                self.abandoned[people.outbreak] = True
            yield cases
            waiting.append(People(*map(np.concatenate, zip(people, cases, strict=True))))

    def _still_spreading(self, people: People) -> People:
        """Those who may yet infect someone, in order of outbreak."""
        running = (self._clock < self._end) & (self._cases < self._susceptible) & ~self.abandoned
        kept = np.flatnonzero(
            running[people.outbreak] & (people.removal > self._clock[people.outbreak])
        )
        return people.take(kept[np.argsort(people.outbreak[kept], kind="stable")])

    def _advance(self, rng: np.random.Generator, people: People, firsts: np.ndarray) -> People:
        """Draw one round of candidates in each outbreak, and return the real ones."""
        outbreaks, sizes = people.outbreak[firsts], np.diff(firsts, append=len(people.outbreak))
        cases, breaks = self._cases[outbreaks], self._paths.breaks
        # Nothing happens while nobody is infectious.
        clock = np.maximum(self._clock[outbreaks], np.minimum.reduceat(people.onset, firsts))
        piece = np.searchsorted(breaks, clock, side="right")
        stop = np.minimum(self._end[outbreaks], np.append(breaks, np.inf)[piece])
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            force = self._paths.force.at(piece, self._path[outbreaks])
            expected = force.intensity(cases, self._scale_beta * sizes) * np.maximum(
                stop - clock, 0
            )
            # Any number is exact. This one usually reaches `stop`, and wastes few.
            number = np.fmin(2 * expected + 2, sizes + 1).astype(int)
            owner = np.repeat(np.arange(len(outbreaks)), number)
            offsets = np.cumsum(number) - number
            waits = _running_totals(rng.standard_exponential(len(owner)), offsets, owner)
            bound = force.intensity(cases, self._scale_beta * (sizes + number))
            times = clock[owner] + waits / bound[owner]

        candidates = self._infected_at(rng, outbreaks[owner], times)
        pick = (rng.random(len(owner)) * (sizes + number)[owner]).astype(int)
        among_candidates = (len(people.outbreak) + offsets - sizes)[owner]
        source = pick + np.where(pick < sizes[owner], firsts[owner], among_candidates)
        possible = (
            (times <= stop[owner])
            & (source < len(people.outbreak) + np.arange(len(owner)))
            & (np.append(people.onset, candidates.onset)[source] <= times)
            & (np.append(people.removal, candidates.removal)[source] > times)
        )
        target = rng.random(len(owner)) * (force.susceptible - cases)[owner]
        real = _settle(possible, source, target, offsets, owner, len(people.outbreak))

        self._clock[outbreaks] = np.minimum(times[offsets + number - 1], stop)
        self._cases[outbreaks] += np.add.reduceat(real, offsets)
        self.abandoned |= self._cases > self._most_cases
        return candidates.take(np.flatnonzero(real))

    def _infected_at(
        self, rng: np.random.Generator, outbreak: np.ndarray, times: np.ndarray
    ) -> People:
        *latent, infectious = self._paths.periods
        path = self._path[outbreak]
        onset = times + latent[0].draw(rng, path) if latent else times
        return People(outbreak, times, onset, onset + infectious.draw(rng, path))


def _settle(
    possible: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    offsets: np.ndarray,
    owner: np.ndarray,
    num_people: int,
) -> np.ndarray:
    """Which candidates are real. Each depends on earlier ones only, so repetition settles all."""
    exists = np.append(np.ones(num_people, bool), possible)
    real = exists[num_people:]
    while True:
        infected_before = _running_totals(real, offsets, owner) - real
        revised = possible & exists[source] & (target >= infected_before)
        if np.array_equal(revised, real):
            return revised
        real[:] = revised


def _running_totals(values: np.ndarray, offsets: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Cumulative sums that start afresh at each of ``offsets``."""
    totals = np.cumsum(values)
    return totals - (totals[offsets] - values[offsets])[owner]
