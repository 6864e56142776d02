"""Data that ship with the package."""

import datetime

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.runtime.checks import InputError

_EBOLA_WEEKLY = (
    2, 0, 0, 5, 3, 5, 2, 3, 7, 3, 19, 14, 9, 12, 19, 7, 8, 10, 11, 6, 9, 14, 7, 25, 15, 17,
    3, 5, 7, 19, 16, 12, 7, 5, 18, 15, 6, 12, 8, 6, 3, 4, 5, 1, 5, 0, 3, 2, 5, 3, 7, 1,
) + (0,) * 21  # fmt: skip


def load_example(name: str) -> Incidence:
    """Return shipped counts. ``"ebola"`` is Guéckédou, Guinea, by week, as published by WHO."""
    if name != "ebola":
        raise InputError(f"There is no example called {name!r}. The one example is 'ebola'.")
    return Incidence(
        counts=_EBOLA_WEEKLY,
        edges=range(0, 7 * len(_EBOLA_WEEKLY) + 1, 7),
        susceptible=292_000,
        infectious=5,
        start_date=datetime.date(2013, 12, 30),
        notes=(
            "Ebola in Guéckédou, Guinea: 73 weeks from 2013-12-30. Source: World Health "
            "Organization.",
            "The 410 cases, as in Morsomme and Xu, add two WHO sources that overlap in time: the "
            "patient database (379) and situation reports (31).",
        ),
    )
