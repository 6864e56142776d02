"""How an epidemic passes through NumPyro's handlers: counted exactly once, or refused.

NUTS sees a factor, which handlers can alter. The moves of the paths see no handler at all.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NoReturn

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.extend.core import get_opaque_trace_state
from numpyro.primitives import Messenger

from pdsir_jax.runtime.checks import InputError

_NO_VALUE = np.empty(0)


class Visit(Messenger):
    """One run of the user's model, which gathers its epidemics by their scoped names.

    Args:
        log_likelihood: Of an epidemic, given its name and site. Without it, epidemics add nothing.
    """

    def __init__(self, log_likelihood: Callable[[str, Any], Any] | None = None) -> None:
        super().__init__()
        self.sites: dict[str, Any] = {}
        self._log_likelihood = log_likelihood
        self._factor: Any = None

    def run(self, model: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        self._trace_state = get_opaque_trace_state()
        token = current_visit.set(self)
        try:
            with self:
                return model(*args, **kwargs)
        finally:
            current_visit.reset(token)

    def add(self, name: str, site: Any) -> None:
        """Send a log factor of 1 through the model's handlers, to check that none of them alters
        it.
        """
        if get_opaque_trace_state() != self._trace_state:  # Inside scan, cond, vmap or jit.
            _refuse_handlers(name)
        before = len(self.sites)
        infer = {"is_auxiliary": True, "epidemic": site}
        value = numpyro.sample(name, dist.Unit(1.0), obs=_NO_VALUE, infer=infer)
        if value is not _NO_VALUE or len(self.sites) != before + 1:
            _refuse_handlers(name)

    def process_message(self, msg: Any) -> None:
        if "epidemic" not in msg.get("infer", ()):
            return
        name, site = msg["name"], msg["infer"]["epidemic"]
        if name in self.sites:
            raise InputError(f"Two epidemics are called {name!r}. Give each its own name.")
        if msg["value"] is not _NO_VALUE or not _counts_once(msg):
            _refuse_handlers(name)
        self.sites[name] = site
        self._factor = dist.Unit(self._log_likelihood(name, site) if self._log_likelihood else 0.0)
        msg.update(fn=self._factor, scale=None, stop=self._log_likelihood is None)

    def postprocess_message(self, msg: Any) -> None:
        """Handlers around the whole of ``MCMC.run`` have now had their turn too."""
        if "epidemic" in msg.get("infer", ()) and not (
            msg["fn"] is self._factor and msg["scale"] is None
        ):
            _refuse_handlers(msg["name"])


current_visit: ContextVar[Visit | None] = ContextVar("pdsir_visit", default=None)


def _counts_once(msg: Any) -> bool:
    with jax.ensure_compile_time_eval():
        scale = 1 if msg["scale"] is None else msg["scale"]
        weight = (scale * msg["fn"].log_prob(_NO_VALUE)).sum()
        return not isinstance(weight, jax.core.Tracer) and bool(weight == 1)


def _refuse_handlers(name: str) -> NoReturn:
    raise InputError(
        f"The counts of the epidemic {name!r} must be taken exactly once, as they are. Call "
        "epidemic(...) outside any plate, scale, mask, block, condition, scan, cond, vmap or jit. "
        "Use a Python loop for several epidemics, and a Python if to leave one out."
    )


class _NoDensity(dist.Unit):
    def log_prob(self, value: Any) -> NoReturn:
        raise InputError(
            "An epidemic has latent times that only its own kernel samples. Use "
            "MCMC(pdsir_jax.numpyro.EpidemicNUTS(model), ...)."
        )


def refuse_other_inference(name: str) -> None:
    """Stop whatever asks for the model's joint density, which would lack the counts.

    ``Predictive`` masks the model, and ``log_likelihood`` asks of observed sites only.
    The name carries the advice to tools that stumble on the site before they ask.
    """
    if numpyro.get_mask() is not False:
        numpyro.sample(f"{name} (needs EpidemicNUTS)", _NoDensity(0.0))
