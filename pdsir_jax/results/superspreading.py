"""What the dispersion k says of who spreads the disease."""

import numpy as np
from scipy import special

from pdsir_jax.results.record import Record

_OF_SPREAD = 0.8


def spreading_share(dispersion: np.ndarray) -> np.ndarray:
    """The least share of cases that causes 80% of the spread, as by Lloyd-Smith et al. (2005).

    Their expected secondary cases are gamma with shape k, so those weighted by size have k + 1.
    """
    return special.gammaincc(dispersion, special.gammaincinv(dispersion + 1, 1 - _OF_SPREAD))


def dispersion_draws(record: Record) -> np.ndarray:
    """Those of k, or its one given value."""
    return np.ravel(record.posterior.get("dispersion", record.model.dispersion))
