"""Counts as plain data, for saved fits and checkpoints."""

from dataclasses import fields
from typing import Any

import numpy as np

from pdsir_jax.data.incidence import Incidence

# Later fields are left out when empty, so that earlier checkpoints still match their data.
_FIELDS_OF_FORMAT_1 = ("susceptible", "infectious", "start_date")


def describe_data(data: Incidence) -> dict[str, Any]:
    """The arguments of ``Incidence``, as values that JSON can hold."""
    given = {field.name: getattr(data, field.name) for field in fields(data)}
    described = {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in given.items()
        if value is not None or name in _FIELDS_OF_FORMAT_1
    }
    return described | {"start_date": data.start_date and data.start_date.isoformat()}
