"""Whom the candidate infections of ``continuation.py`` reach, and who is left to infect."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pdsir_jax.engines.exact.history.people import People
from pdsir_jax.engines.transmission import NextGeneration
from pdsir_jax.model.force import Force


class Candidates(NamedTuple):
    """The candidates of some ``outbreaks``, each of which has a ``weight`` and an offset.

    Attributes:
        owner: Each candidate's place among the outbreaks.
        source: Its source's place among the people, who are followed by the candidates.
        possible: Whether that source, if it is real, is infectious at the time.
        imported: Whether it comes from outside instead.
    """

    outbreaks: np.ndarray
    weight: np.ndarray
    offsets: np.ndarray
    owner: np.ndarray
    source: np.ndarray
    possible: np.ndarray
    imported: np.ndarray | bool


class Susceptibles:
    """One population in each outbreak, of which ``cases`` are lost.

    Attributes:
        waste: Roughly how many candidates it takes to do the work of one.
    """

    waste = 1.0

    def __init__(self, sizes: np.ndarray, cases: np.ndarray) -> None:
        self._sizes, self.cases = sizes, cases.astype(np.int64).reshape(len(sizes))

    def remain(self) -> np.ndarray:
        return self.cases < self._sizes

    def bounding(self, force: Force, outbreaks: np.ndarray) -> tuple[Force, np.ndarray]:
        """A force and cases whose intensity that of these outbreaks cannot pass."""
        return force, self.cases[outbreaks]

    def infect(
        self, rng: np.random.Generator, people: People, drawn: Candidates
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which candidates are real, and the group of each."""
        left = (self._sizes[drawn.outbreaks] - self.cases[drawn.outbreaks]) / drawn.weight
        target = rng.random(len(drawn.owner)) * left[drawn.owner]
        totals = partial(running_totals, offsets=drawn.offsets, owner=drawn.owner)
        real = self._settle(drawn, target, totals, len(people.outbreak))
        return real, np.zeros(len(real), np.int16)

    def _settle(
        self,
        drawn: Candidates,
        target: np.ndarray,
        totals: Callable[[np.ndarray], np.ndarray],
        num_people: int,
    ) -> np.ndarray:
        """Which are real. Each depends on earlier ones only, so repetition settles all."""
        exists = np.append(np.ones(num_people, bool), drawn.possible)
        real = exists[num_people:]
        while True:
            revised = drawn.possible & exists[drawn.source] & (target >= totals(real) - real)
            if np.array_equal(revised, real):
                break
            real[:] = revised
        self.cases[drawn.outbreaks] += drawn.weight * np.add.reduceat(revised, drawn.offsets)
        return revised


class SusceptiblesByGroup(Susceptibles):
    """Candidates come as if every source were of the most infectious group, and every group as
    little depleted as the least. The source's own group then decides which group a candidate
    reaches, if any, and that group's own depletion whether it finds a susceptible there.
    """

    def __init__(self, mixing: NextGeneration, path: np.ndarray, cases: np.ndarray) -> None:
        self._mixing, self._path, self._left = mixing, path, mixing.susceptible[path] - cases
        super().__init__(mixing.susceptible.sum(axis=1)[path], cases.sum(axis=1))
        self._most_offspring = mixing.offspring(np.zeros(1))[:, 0].max(axis=1)
        self.waste = float(self._most_offspring[path].mean())
        # By matrix and source, the running chances of reaching each group. The last source is the
        # outside. Each row is lifted above the one before, so that one search serves all.
        shares = mixing.shares[: len(mixing.reaches), None]
        local = shares * mixing.reaches.swapaxes(1, 2)
        local /= self._most_offspring[: len(local), None, None]
        rows = np.concatenate([local, shares], axis=1).reshape(-1, mixing.groups)
        self._chances = (rows.cumsum(axis=1) + 2 * np.arange(len(rows))[:, None]).ravel()

    def _most_left(self, outbreaks: np.ndarray) -> np.ndarray:
        """The largest S / S(0) of any group."""
        return (self._left[outbreaks] / self._mixing.susceptible[self._path[outbreaks]]).max(axis=1)

    def remain(self) -> np.ndarray:
        return (self._left > 0).any(axis=1)

    def bounding(self, force: Force, outbreaks: np.ndarray) -> tuple[Force, np.ndarray]:
        force = force.scaled(np.log(self._most_offspring[self._path[outbreaks]]))
        return force, force.susceptible * (1 - self._most_left(outbreaks))

    def infect(
        self, rng: np.random.Generator, people: People, drawn: Candidates
    ) -> tuple[np.ndarray, np.ndarray]:
        outbreak, groups = drawn.outbreaks[drawn.owner], self._mixing.groups
        group = self._reached(rng, people, drawn)
        drawn = drawn._replace(possible=group < groups)
        group = np.minimum(group, groups - 1)
        within = self._mixing.susceptible[self._path[outbreak], group]
        within = within * self._most_left(drawn.outbreaks)[drawn.owner]
        weight = drawn.weight[drawn.owner]
        target = (self._left[outbreak, group] - rng.random(len(group)) * within) / weight

        cell = drawn.owner * groups + group
        order = np.argsort(cell, kind="stable")
        _, firsts, owner = np.unique(cell[order], return_index=True, return_inverse=True)

        def totals(real: np.ndarray) -> np.ndarray:
            sums = np.empty(len(real), np.int64)
            sums[order] = running_totals(real[order], firsts, owner)
            return sums

        real = self._settle(drawn, target, totals, len(people.outbreak))
        np.subtract.at(self._left, (outbreak[real], group[real]), weight[real])
        return real, group

    def _reached(self, rng: np.random.Generator, people: People, drawn: Candidates) -> np.ndarray:
        """Each candidate's group, or the place after the last. Its source may be a candidate."""
        nobody, unsettled = self._mixing.groups, -1
        path = self._path[drawn.outbreaks][drawn.owner]
        known = np.append(people.group, np.where(drawn.possible, unsettled, nobody))
        own, imported = known[len(people.outbreak) :], np.broadcast_to(drawn.imported, len(path))
        while len(waiting := np.flatnonzero(own == unsettled)):
            source = known[drawn.source[waiting]]
            own[waiting[source == nobody]] = nobody
            is_ready = (source != nobody) & (source != unsettled)
            ready = waiting[is_ready]
            source = np.where(imported[ready], nobody, source[is_ready])
            row = path[ready] % len(self._mixing.reaches) * (nobody + 1) + source
            places = np.searchsorted(self._chances, 2 * row + rng.random(len(ready)))
            own[ready] = places - row * nobody
        return own


def running_totals(values: np.ndarray, offsets: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Cumulative sums that start afresh at each of ``offsets``."""
    totals = np.cumsum(values)
    return totals - (totals[offsets] - values[offsets])[owner]
