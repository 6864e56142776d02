"""A chain as the named arrays of a checkpoint, and the migration of earlier formats.

The unknowns and the path must all be there. Tuning that is absent or of another shape starts
afresh, which is as exact, so a later release is free to change its moves.
"""

import re
from typing import NamedTuple

import jax
import numpy as np

from pdsir_jax.engines.engine import Arrays
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.state import Tuning
from pdsir_jax.model.parameters import reported
from pdsir_jax.model.parts.noise import FACTORS
from pdsir_jax.model.problem import Problem

INFECTED = "infected"  # The name, in a draw, of the number of slots in use.
# An array is stored under its place in the state, after these changes. Stored names never change,
# so a field that is renamed needs a line here.
_STORED_AS = {
    "position/params/": "unknown/",
    "position/path/": "path/",
    "path/interval": "path/count",
    "path/arrived": "path/imported",
    "path/removal_interval": "path/removal_count",
    "tuning/log_steps/": "tuning/step/",
    "tuning/adapted/": "tuning/guide/",
    "guide/slot_": "guide/",
    "guide/hidden/centre": "guide/crowd",
    "guide/hidden/covariance": "guide/crowd_covariance",
}
_BY_SLOT = ("tuning/guide/time", "tuning/guide/hazard")
# Format 1 went by position, and by the fields of that release's state.
_FORMAT_1_NAMES = {
    r"state\.position\.path\.interval": "path/count",
    r"state\.position\.path\.([a-z]+)(_times)?": r"path/\1",
    r"state\.tuning\.log_steps\['(\w+)'\]": r"tuning/step/\1",
    r"state\.tuning\.(\w+)\['(\w+)'\]": r"tuning/\1/\2",
    r"state\.tuning\.guide\.(slot_)?(\w+)": r"tuning/guide/\2",
    r"state\.iteration": "iteration",
}
_COORDINATES = ("mean_latent_period", "mean_period", "latent_shape", "shape", "reporting")
_COLUMNS = (
    "beta",
    "lam",
    "R0",
    "mean_period",
    "latent_lam",
    "mean_latent_period",
    *_COORDINATES[2:],
)


class ChainState(NamedTuple):
    """All that a chain changes."""

    position: Position
    tuning: Tuning


def saved(state: ChainState) -> Arrays:
    events = ("infection", "onset", "removal")[:: 4 - len(state.position.path.timeline)]
    changes = _STORED_AS | {f"timeline/{place}": event for place, event in enumerate(events)}
    arrays = {}
    for place, values in jax.tree.leaves_with_path(state):
        name = jax.tree_util.keystr(place, simple=True, separator="/")
        for old, new in changes.items():
            name = name.replace(old, new)
        arrays[name] = values
    return arrays


def restored(arrays: Arrays, fresh: ChainState) -> ChainState:
    """The inverse of :func:`saved`. ``fresh`` is any state of the same problem."""

    def stored(name: str, first: np.ndarray) -> np.ndarray:
        shape = arrays["path/count"].shape if name in _BY_SLOT else first.shape
        if not name.startswith("tuning/") or (name in arrays and arrays[name].shape == shape):
            return arrays[name].astype(first.dtype)
        anew = np.resize(first, shape)
        return np.sort(anew) if name == _BY_SLOT[0] else anew

    leaves = [stored(name, first) for name, first in saved(fresh).items()]
    return jax.tree.unflatten(jax.tree.structure(fresh), leaves)


def from_format_2(old: Arrays, fresh: ChainState) -> Arrays:
    """Format 2 held the kept paths end to end, in the order in which they were drawn."""
    new = {name.replace("acceptance/", "counts/"): values for name, values in old.items()}
    new["iteration"], (chains, capacity) = old["iteration"][0], old["path/count"].shape
    if "path_sizes" not in old:
        return new

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, chains, *values.shape[1:]).swapaxes(0, 1)

    in_use = np.arange(capacity) < old["path_sizes"][:, None]
    columns = fresh.position.path.columns
    for (name, like), times in zip(columns.items(), old["path_times"], strict=True):
        padded = np.zeros(in_use.shape, like.dtype)
        padded[in_use] = times
        new[f"hidden/{name}"] = by_chain(padded)
    if FACTORS.name in fresh.position.params:  # Format 2 did not keep them.
        shape = (len(in_use), *fresh.position.params[FACTORS.name].shape)
        new[f"hidden/{FACTORS.name}"] = by_chain(np.full(shape, np.nan))
    for name in (name for name in old if name.startswith("path_values/")):
        new[name.replace("path_values/", "hidden_draws/")] = by_chain(old[name])
    return new


def from_format_1(old: Arrays, problem: Problem) -> Arrays:
    """The arrays as format 2 would hold them."""
    new = {}
    for name, array in old.items():
        for pattern, replacement in _FORMAT_1_NAMES.items():
            name = re.sub(f"^{pattern}$", replacement, name)
        new[name] = array
    names, log_beta = reported(problem), old["state.position.params.log_beta"]
    chains, segments = log_beta.shape
    rates = log_beta + np.log(problem.susceptible)
    new["unknown/contact_rate"] = rates if segments > 1 else rates[:, 0]
    coordinates = (f"unknown/{name}" for name in _COORDINATES if name in names)
    new |= zip(coordinates, old["state.position.params.coordinates"].T, strict=True)
    new["path/infectious"] = np.full(chains, problem.infectious)
    new["path/initial"] = np.full(chains, problem.initial)
    if old["acceptance"].ndim:
        moves = sorted(name.split("/")[2] for name in new if name.startswith("tuning/repeats/"))
        new |= zip((f"acceptance/{move}" for move in moves), old["acceptance"], strict=True)
    for key in {"draws", "path_values"} & set(old):
        column = 0
        for name in (*filter(names.__contains__, _COLUMNS), INFECTED):
            size = segments if name in ("beta", "R0") else 1
            values, column = old[key][..., column : column + size], column + size
            new[f"{key}/{name}"] = values if size > 1 else values[..., 0]
    return new
