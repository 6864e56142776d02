"""The kept latent paths of a fit, as arrays."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdsir_jax.model.arguments import REPORTING
from pdsir_jax.model.parameters import named_params
from pdsir_jax.model.problem import without_priors
from pdsir_jax.results.record import Record
from pdsir_jax.results.remaining_periods import Periods


class People(NamedTuple):
    """Individuals of many outbreaks in flat arrays. In SIR, onset is infection."""

    outbreak: np.ndarray
    infection: np.ndarray
    onset: np.ndarray
    removal: np.ndarray

    def take(self, which: np.ndarray | slice) -> "People":
        return People(*(values[which] for values in self))


class KeptPaths:
    """Event times by ``(path, slot)``, NaN in unused slots, with each path's ``force``.

    Args:
        most: Keep no more paths than this, evenly spaced.
    """

    def __init__(self, record: Record, most: int | None = None) -> None:
        paths = record.require_paths()
        if most is not None and most < paths.sizes["path"]:
            paths = paths.isel(path=np.arange(most) * paths.sizes["path"] // most)
        self._paths, self._model = paths, record.model
        self.size = paths.sizes["path"]
        self.infection = paths["infection_time"].values
        self.onset = paths.get("onset_time", paths["infection_time"]).values
        self.removal = paths["removal_time"].values
        self.mean_period = paths["mean_period"].values
        problem = without_priors(record.model, record.data)
        with np.errstate(divide="ignore"):
            params = named_params({str(name): x.values for name, x in paths.items()}, problem)
        force: Any = problem.force(params)
        self.force = force._replace(susceptible=np.broadcast_to(force.susceptible, self.size))
        self.breaks = np.asarray(problem.breaks) + record.data.edges[0]
        self.reporting = np.broadcast_to(problem.value(REPORTING, params), self.size)
        self._initial = problem.initial

    def cases_by(self, times: np.ndarray) -> np.ndarray:
        """How many susceptibles each path has lost by each of ``times``."""
        return count_by(self.infection, times) - self._initial

    @cached_property
    def periods(self) -> list[Periods]:
        """The latent period, if there is one, then the infectious period."""
        return [Periods(*item, self._paths) for item in self._model.families.items()]

    def spread(self, num_draws: int) -> np.ndarray:
        """A path for each draw, using all as evenly as possible."""
        return np.arange(num_draws) * self.size // num_draws

    def present(self, path: np.ndarray, times: np.ndarray) -> People:
        """Everyone exposed or infectious in each of ``path`` at each of the increasing ``times``.

        The outbreak of ``path[i]`` at ``times[k]`` has the number ``i * len(times) + k``.
        """
        relevant = (self.infection[path] <= times[-1]) & (self.removal[path] > times[0])
        row, slot = np.nonzero(relevant)
        people = People(
            row, *(t[path[row], slot] for t in (self.infection, self.onset, self.removal))
        )
        first = np.searchsorted(times, people.infection)
        spans = np.searchsorted(times, people.removal) - first
        person = np.repeat(np.arange(len(row)), spans)
        moment = np.arange(len(person)) + (first - (np.cumsum(spans) - spans))[person]
        people = people.take(person)
        return people._replace(outbreak=people.outbreak * len(times) + moment)


def count_by(event_times: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How many events of each path have happened by each of ``times``."""
    return np.array([np.searchsorted(np.sort(row), times, side="right") for row in event_times])
