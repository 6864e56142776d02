"""What a batch is given to do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdsir_jax.model.problem import Problem
from pdsir_jax.sampling.batched.programs import Recipe
from pdsir_jax.sampling.batched.rows import Columns
from pdsir_jax.sampling.course import Course, Diagnostics
from pdsir_jax.sampling.run import Run
from pdsir_jax.sampling.settings import Settings


class Ticket(NamedTuple):
    """A data set that is yet to end. With a ``run`` it goes on from there, with its ``notes``."""

    index: int  # type: ignore[assignment]
    capacity: int
    run: Any = None
    notes: Any = None


@dataclass(kw_only=True)
class Work(ABC):
    """Data sets of one model and shape, each known by an index.

    Attributes:
        problem: One with the parts and shapes of all.
        shared: The arrays that the recipe gets for every row.
        wants_runs: Whether :meth:`keep` is to hear of the runs that end, or that Ctrl-C stops.
        saves: Whether it is to hear of all runs every few seconds too.
        once: Whether few rows will ever start, so that starting should compile fast.
    """

    recipe: Recipe
    settings: Settings
    problem: Problem
    columns: Columns
    shared: Any = None
    wants_runs: bool = False
    saves: bool = False
    once: bool = False

    @abstractmethod
    def inputs(self, index: int) -> tuple[np.ndarray, Any]:
        """The words of the fit's key, and the row's own arrays for the recipe."""

    @abstractmethod
    def finish(self, index: int, diagnostics: Diagnostics, summary: Any) -> None:
        """Take a result. The diagnostics of the columns come first, in their order."""

    @abstractmethod
    def fail(self, index: int, error: str, notes: Any) -> None:
        """Hear of a failure. ``notes`` are ``None`` if there never were any."""

    def problem_of(self, index: int) -> Problem:
        """One with the population of this data set."""
        return self.problem

    def keep(self, index: int, run: Run) -> None:  # noqa: B027
        """Take a run as it stands."""

    def watch(self, courses: dict[int, Course], compiling: float, running: float) -> None:  # noqa: B027
        """Hear of the courses in a round, and of the seconds since the last one."""
