"""The keyword arguments that every model takes. Storage and the command line read this list."""

from dataclasses import dataclass, field, fields
from typing import Any

from pdsir_jax.model.unknowns import Probability, Unknown

REPORTING = Unknown.called(
    "reporting", support=Probability(), meaning="the chance that an event is counted"
)
REMOVAL_REPORTING = Unknown.called(
    "removal_reporting",
    support=Probability(),
    meaning="the chance that a removal is in the removals, such as the fatality ratio",
)
DRIFT = Unknown.called(
    "drift", is_spread=True, meaning="the spread of log R0's change over one unit of time"
)
REVERSION = Unknown.called(
    "reversion", meaning="the half-life of log R0, as drift pulls it towards 0"
)
NOISE = Unknown.called(
    "noise", is_spread=True, meaning="the spread of a random factor on beta in each interval"
)
IMPORTS = Unknown.called("imports", meaning="infections from outside, per unit of time")
BETWEEN = Unknown.called(
    "between",
    support=Probability(wanted="a share, from 0 to 1 (for 50%, write 0.5)"),
    may_be_zero=True,
    meaning="the share of contacts that are with anyone, and not within one's own group",
)
WEEKDAY = Unknown.called(
    "weekday", is_spread=True, meaning="the spread of the logs of daily counts' weekday factors"
)
REPORTING_NOISE = Unknown.called(
    "reporting_noise", is_spread=True, meaning="the relative size of an error in each count"
)
SEASON = Unknown.called("season", meaning="the period of a wave in R0, such as 365.25 (no prior)")
DISPERSION = Unknown.called(
    "dispersion", meaning="superspreading, as the k of secondary cases (variance R + R^2 / k)"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Arguments:
    change_points: Any = ()
    reporting: Any = field(default=1.0, metadata={"unknown": REPORTING})
    drift: Any = field(default=None, metadata={"unknown": DRIFT, "off_at_zero": True})
    reversion: Any = field(default=None, metadata={"unknown": REVERSION})
    noise: Any = field(default=None, metadata={"unknown": NOISE, "off_at_zero": True})
    imports: Any = field(default=None, metadata={"unknown": IMPORTS, "off_at_zero": True})
    removal_reporting: Any = field(default=1.0, metadata={"unknown": REMOVAL_REPORTING})
    delay: Any = None
    contacts: Any = None
    between: Any = field(default=None, metadata={"unknown": BETWEEN})
    dispersion: Any = field(default=None, metadata={"unknown": DISPERSION})
    feedback: float | None = None
    incubation: tuple[float, float] | None = None
    stated_generation_time: float | None = None
    weekday: Any = field(default=None, metadata={"unknown": WEEKDAY, "off_at_zero": True})
    reporting_noise: Any = field(
        default=None, metadata={"unknown": REPORTING_NOISE, "off_at_zero": True}
    )
    batches: Any = False
    season: Any = field(default=None, metadata={"unknown": SEASON})


NUMBERS_OR_PRIORS = {f.name: f.metadata["unknown"] for f in fields(Arguments) if f.metadata}
OFF_AT_ZERO = {f.name for f in fields(Arguments) if f.metadata.get("off_at_zero")}


def estimated(model: Arguments, *unknowns: Unknown) -> tuple[Unknown, ...]:
    """Those of ``unknowns`` for which the model has a prior rather than a number."""
    return tuple(u for u in unknowns if not isinstance(getattr(model, u.name), float | None))
