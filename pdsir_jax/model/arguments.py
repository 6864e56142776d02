"""The keyword arguments that every model takes. Storage and the command line read this list."""

from dataclasses import dataclass, field, fields
from typing import Any

from pdsir_jax.model.unknowns import Probability, Unknown

REPORTING = Unknown.called(
    "reporting", support=Probability(), on_ridge=True, meaning="the chance that an event is counted"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Arguments:
    change_points: Any = ()
    reporting: Any = field(default=1.0, metadata={"unknown": REPORTING})


NUMBERS_OR_PRIORS = {f.name: f.metadata["unknown"] for f in fields(Arguments) if f.metadata}
