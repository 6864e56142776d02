"""Refuse counts by group that no outbreak with this mixing could have given."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdsir_jax.data.groups import listed
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model


def linked_groups(meets: np.ndarray) -> np.ndarray:
    """Which groups lie on a chain of contacts that leads from each to the other and back."""
    reaches = meets.astype(float)
    for _ in range(len(meets).bit_length()):
        reaches = np.minimum(reaches + reaches @ reaches, 1)
    return (reaches * reaches.T > 0) | np.eye(len(meets), dtype=bool)


def check_sources(model: Model, data: Incidence, meets: np.ndarray) -> None:
    """``meets[g][h]`` says whether an infective of h can infect a member of g."""
    if model.imports is not None:
        return
    never = len(data.counts)

    def first(flags: np.ndarray) -> np.ndarray:
        return np.where(flags.any(axis=0), flags.argmax(axis=0), never)

    counts = data.filled_counts
    arrivals = np.zeros_like(counts) if data.imported is None else data.imported
    initial = np.full(len(meets), np.inf) if data.infectious is None else data.infectious
    outsiders = initial + data.exposed + arrivals.cumsum(axis=0)
    event = "infection" if data.event == "onset" and model.latent_period is None else data.event
    explained = {"infection": 0, "onset": data.exposed, "removal": outsiders}[event]
    needed = first(
        (counts.cumsum(axis=0) > explained) | (data.filled_removals.cumsum(0) > outsiders)
    )

    is_certain = model.reporting == 1.0 and not model.delay and event == "infection"
    may_have_cases = (counts > 0) | (data.weights < 1) | (not is_certain)
    infectious_from = first(outsiders > 0)
    for _ in range(len(meets) + 1):
        exposed_from = np.where(meets, infectious_from, never).min(axis=1)
        infected = may_have_cases & (np.arange(never)[:, None] >= exposed_from)
        infectious_from = np.minimum(infectious_from, first(infected))
    if len(lacking := np.flatnonzero(needed < exposed_from)):
        names = listed(data.groups[g] for g in lacking)
        raise InputError(
            f"Nobody could have infected the cases of {names}, the first of which is in "
            f"{data.name_of(int(needed[lacking].min()))}: no chain of contacts leads there from "
            "anyone infectious by then. Check the contact matrix and its rows' order, give someone "
            "infectious there at the start (--infectious NAME=1), or add imports= (--imports)."
        )
