"""One data set's chains on the host: their states, and what they have drawn."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, Self, TypeVar

import jax
import numpy as np

from pdsir_jax.engines.engine import AnyEngine, Arrays, Diagnostics
from pdsir_jax.results.diagnostics import mixing_of_each, scalar_draws
from pdsir_jax.sampling.columns import typed
from pdsir_jax.sampling.schedule import Schedule

_Tree = TypeVar("_Tree")
_LENGTHS = [entry.name for entry in fields(Schedule) if entry.name != "settings"]
_RECORDS = ("draws", "hidden", "hidden_draws")


@dataclass(frozen=True, kw_only=True)
class Run(Schedule):
    """The chains so far. ``draws``, ``hidden`` and ``hidden_draws`` are in consecutive blocks.

    Attributes:
        draws: By (chain, draw), those of every ``thin``-th iteration since warm-up.
        hidden, hidden_draws: By (chain, draw), the hidden epidemic of every ``stride``-th
            iteration, and the draw that goes with it.
        counts: The engine's counters, added up over the chains since warm-up.
    """

    engine: AnyEngine
    shared: Any
    states: tuple[Any, ...]
    draws: tuple[Arrays, ...] = ()
    hidden: tuple[Arrays, ...] = ()
    hidden_draws: tuple[Arrays, ...] = ()
    counts: Arrays = field(default_factory=dict)

    @property
    def schedule(self) -> Schedule:
        return Schedule(settings=self.settings, **{name: getattr(self, name) for name in _LENGTHS})

    def posterior(self) -> Arrays:
        draws = typed(joined(self.draws), self.engine)
        return {name: x for name, x in draws.items() if name not in self.engine.watched}

    @cached_property
    def scalar_diagnostics(self) -> Diagnostics:
        """Those of the unknowns that have no axis, which are few."""
        return with_engines_own(self._mixing(dimensions=2), self.engine, self.counts)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return self.scalar_diagnostics | self._mixing(dimensions=3)

    def _mixing(self, dimensions: int) -> Diagnostics:
        draws = typed(joined(self.draws), self.engine)
        return mixing_of_each(
            scalar_draws({n: x for n, x in draws.items() if x.ndim == dimensions})
        )

    def saved(self) -> dict[str, Any]:
        """The arrays of a checkpoint. docs/reference/storage.md lists their names."""
        folders = {name: joined(getattr(self, name)) for name in _RECORDS} | {"counts": self.counts}
        return (
            {name: getattr(self, name) for name in _LENGTHS}
            | stacked(self.engine.saved(jax.device_get(state)) for state in self.states)
            | {f"{key}/{name}": x for key, folder in folders.items() for name, x in folder.items()}
        )

    def restored(self, arrays: Arrays) -> Self:
        """The inverse of :meth:`saved`, for a run that has made no step yet."""
        folders: dict[str, Arrays] = {name: {} for name in (*_RECORDS, "counts")}
        by_chain = {}
        for name, values in arrays.items():
            key, _, entry = name.partition("/")
            if entry and key in folders:
                folders[key][entry] = values
            elif values.shape[:1] == (self.settings.num_chains,):
                by_chain[name] = values
        chains = [line_of(by_chain, chain) for chain in range(self.settings.num_chains)]
        engines, states = zip(
            *(self.engine.restored(x, self.states[0]) for x in chains), strict=True
        )
        lengths = {name: arrays[name].item() for name in _LENGTHS}
        run = replace(self, engine=engines[0], states=states, **lengths)
        if not run.sampled:
            return run
        typed(folders["draws"], run.engine)  # This fails if any are missing.
        counts = {name: folders["counts"].get(name, np.zeros(2)) for name in run.engine.counters}
        blocks: Any = {name: (folders[name],) for name in _RECORDS if folders[name]}
        return replace(run, counts=counts, **blocks)


def with_engines_own(found: Diagnostics, engine: AnyEngine, counts: Arrays) -> Diagnostics:
    """The diagnostics of the columns, as the rule for stopping takes them.

    A watched number needs no effective size, but the chains must agree on it.
    """
    watched = {words: (np.inf, found[name][1]) for name, words in engine.watched.items()}
    found = {name: figures for name, figures in found.items() if name not in engine.watched}
    return found | watched | engine.diagnostics(counts)


def stacked(trees: Iterable[_Tree]) -> _Tree:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *trees)


def line_of(tree: _Tree, index: Any) -> _Tree:
    return jax.tree.map(itemgetter(index), tree)


def joined(blocks: Sequence[Arrays]) -> Arrays:
    """Blocks by (chain, draw) as one. Those from before an enlargement are padded with zeros."""

    def join(*arrays: np.ndarray) -> np.ndarray:
        shape = arrays[-1].shape[2:]
        return np.concatenate([padded(x, x.shape[:2] + shape) for x in arrays], axis=1)

    return {} if not blocks else blocks[0] if len(blocks) == 1 else jax.tree.map(join, *blocks)


def padded(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if values.shape == shape:
        return values
    return np.pad(values, [(0, more) for more in np.subtract(shape, values.shape)])
