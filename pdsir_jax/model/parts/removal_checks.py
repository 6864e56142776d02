"""Refuse counts of removals that no outbreak of the model could have given."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdsir_jax.data.groups import in_group
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.supports import known_bounds
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model

_MISSED_CASES = "If cases were missed or reported late, say so with reporting= or delay="


def check_removals(model: Model, data: Incidence) -> None:
    if data.removals is None:
        raise InputError(
            "removal_reporting is the chance that a removal is in the data's removals, but they "
            "have none. Give removals= with the data (--removals COLUMN), or drop it."
        )
    for name in data.groups or ():
        try:
            _check_counts(model, data.of_group(name), is_closed=False)
        except InputError as error:
            raise in_group(name, error) from None
    if not data.groups or data.event != "removal":  # Totals of one event can differ by gaps.
        _check_counts(model, data.pooled, is_closed=model.imports is None)


def _check_counts(model: Model, data: Incidence, *, is_closed: bool) -> None:
    is_certain = isinstance(model.reporting, float) and model.reporting == 1 and not model.delay
    complete = is_certain & (data.weights == 1)
    if data.event == "removal":
        _check_same_event(model, data, complete)
    else:
        _check_enough_people(model, data, complete, is_closed)


def _check_same_event(model: Model, data: Incidence, complete: np.ndarray) -> None:
    counts, removals = data.filled_counts, data.filled_removals
    is_certain = isinstance(model.removal_reporting, float) and model.removal_reporting == 1
    too_few = (is_certain and not model.delay) & data.removals_observed & (removals < counts)
    for k in np.flatnonzero((complete & (removals > counts)) | too_few)[:1]:
        raise InputError(
            f"Both streams count removals, and {data.name_of(k)} has {counts[k]:,} in counts but "
            f"{removals[k]:,} in removals, though the smaller is taken to miss none. Set "
            f"{'removal_reporting' if too_few[k] else 'reporting'} below 1, or check the event."
        )


def _check_enough_people(
    model: Model, data: Incidence, complete: np.ndarray, is_closed: bool
) -> None:
    """Up to the first count that may miss someone, the number of people is known."""
    initial: float | None = data.infectious
    if initial is None:
        prior = model.priors.get(INFECTIOUS.name)
        initial = np.inf if prior is None else known_bounds(prior)[1]
    has_latent = model.latent_period is not None
    are_onsets = has_latent and data.event == "onset"  # Those of the initially exposed included.
    arrivals = np.zeros(len(complete), int) if data.imported is None else data.imported
    counts, removed = data.filled_counts, data.filled_removals.cumsum()
    known = np.logical_and.accumulate(complete)
    still_to_come = 0 if model.delay else counts.sum() - counts.cumsum()
    at_most = (data.susceptible or np.inf) + data.exposed - still_to_come
    cases = np.where(known, counts.cumsum() + data.exposed * (not are_onsets), at_most)
    people = initial + arrivals.cumsum() + cases
    for k in np.flatnonzero(removed > people)[:1]:
        raise InputError(
            f"The removals add up to {removed[k]:,} by the end of {data.name_of(k)}, but only "
            f"{people[k]:,.0f} people could have been infectious by then. Check that they are new "
            "removals, not a running total, and the number infectious at the start (--infectious)"
            + (f". {_MISSED_CASES}." if known[k] else " and susceptible (--susceptible).")
        )
    if not is_closed or are_onsets:
        return
    for k in np.flatnonzero(known & (removed == people)).tolist():
        later = k + 1 + np.flatnonzero((counts + data.filled_removals + arrivals)[k + 1 :])[:1]
        if len(later) and not arrivals[later[0]]:
            after = data.name_of(int(later[0]))
            raise InputError(
                f"By the end of {data.name_of(k)} all {removed[k]:,} people infected so far were "
                f"removed, so nobody could have caused what {after} holds. Raise "
                f"infectious (--infectious), or add imports= (--imports). {_MISSED_CASES}."
            )
