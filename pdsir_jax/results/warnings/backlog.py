"""A last count far above those before it, which may be a backlog of older cases."""

import numpy as np
from scipy import special

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.calendar import is_daily
from pdsir_jax.model.compartments import Model
from pdsir_jax.results import phrases
from pdsir_jax.results.warnings.reporting_artefacts import reports_of

_FEWEST_BEFORE, _JUMP = 5, 3.0
_ALLOWANCE, _CHANCE = 1.5, 1e-3  # Small counts must also beat a Poisson of so many times the level.
_FASTEST_FALL = 0.7  # From one window to the next.


def backlog_warnings(data: Incidence, model: Model | None = None) -> list[str]:
    """A sentence if the last count is several times what any of the recent ones leads to.

    Those are the counts of a week, or else the last two, each carried on at the recent trend. So
    a weekly rhythm, regular batches and steady growth all pass.
    """
    kept, counts, widths = reports_of(data, model)
    if len(kept) <= _FEWEST_BEFORE:
        return []
    window = min(7 if is_daily(data) else 2, len(kept) - 1)
    rates = (counts[:-1] + 0.5) / (widths * data.weights[kept])[:-1]
    half = min(window, len(rates) // 2)
    growth = max(rates[-half:].sum() / rates[-2 * half : -half].sum(), _FASTEST_FALL) ** (1 / half)
    level = np.max(rates[-window:] * growth ** np.arange(window, 0, -1))
    expected = level * widths[-1] * data.weights[kept[-1]]
    if (
        counts[-1] < _JUMP * expected
        or special.pdtrc(counts[-1] - 1, _ALLOWANCE * expected) > _CHANCE
    ):
        return []
    before = ", ".join(f"{count:,}" for count in counts[-4:-1])
    last = phrases.last_day(data, data.edges[kept[-2] + 1]) if data.start_date else "TIME"
    effect = "takes it for a rise in transmission, so R now and the forecast may be far too high"
    if model is not None and model.reporting_noise is not None:
        effect = "allows that it is an error, so R now and the forecast may miss a real rise"
    return [
        f"The last count, {counts[-1]:,}, is far above those before it: {before}. A backlog of "
        f"older cases does this. The fit {effect}. Ask whether they are new. If not, move them to "
        f"their own dates, or end the data before them (--to {last})."
    ]
