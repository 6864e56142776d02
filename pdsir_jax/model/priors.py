"""Priors: their checks, their defaults and their form as text."""

import ast
import contextlib
import inspect
import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from pdsir_jax.model.prior_tree import Priors
from pdsir_jax.model.supports import flaw, log_density, support_bounds
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.compiling import call

# NumPyro makes these with functions, not classes.
_MADE_FAMILIES = ("TruncatedNormal", "TruncatedCauchy", "Geometric", "Binomial", "Categorical")


@dataclass(frozen=True)
class StoredPrior:
    """A prior of a loaded fit that text cannot rebuild. It describes; it cannot be refitted."""

    text: str


Prior = dist.Distribution | StoredPrior


def default_prior(name: str, span: float) -> dist.Distribution:
    """A proper, weak prior. Periods scale with the data's time span, so no unit enters."""
    if name == "R0":
        return dist.LogNormal(math.log(2), 1.0)
    if name == "change":
        return dist.LogNormal(0.0, 1.0)
    return dist.LogNormal(math.log(span / 10), 1.5)


def check_prior(
    name: str,
    prior: Any,
    *,
    size: int = 1,
    upper: float = np.inf,
    whole: bool = False,
    signed: bool = False,
) -> None:
    """Refuse all but a proper distribution up to ``upper``.

    It must be continuous unless ``whole``, and have no negative values unless ``signed``.
    """
    if isinstance(prior, StoredPrior):
        return
    if not isinstance(prior, dist.Distribution):
        raise InputError(
            f"The prior on {name} must be a NumPyro distribution, such as "
            f"dist.LogNormal(0.7, 0.5), but is {prior!r}."
        )
    if prior.event_shape or prior.batch_shape not in ((), (size,)):
        wanted = "one value" if size == 1 else f"one value, or {size} independent ones"
        raise InputError(f"The prior on {name} has shape {prior.shape()}; it must be on {wanted}.")
    # A model may be built under jit, where traced arguments have no values to check.
    with jax.ensure_compile_time_eval(), contextlib.suppress(jax.errors.JAXTypeError):
        _check_whole(name, prior) if whole else _check_values(name, prior, upper, signed)


def _check_whole(name: str, prior: dist.Distribution) -> None:
    if not prior.support.is_discrete or np.any(np.asarray(support_bounds(prior)[0]) < 0):
        raise InputError(
            f"The prior on {name}, {describe_prior(prior)}, must be on the whole numbers from 0. "
            "Use Poisson, Geometric, NegativeBinomial2 or DiscreteUniform."
        )


def _check_values(name: str, prior: dist.Distribution, upper: float, signed: bool) -> None:
    if reason := flaw(prior):
        raise InputError(
            f"The prior on {name}, {describe_prior(prior)}, must be continuous and proper, but "
            f"{reason}. Use a wide LogNormal to say little, or a narrow one to hold a value."
        )
    low, high = (np.asarray(bound) for bound in support_bounds(prior))
    if not signed and np.any(low < 0):
        raise InputError(
            f"The prior on {name}, {describe_prior(prior)}, has support below zero. Use a "
            "positive distribution, such as LogNormal, Gamma or TruncatedNormal(..., low=0)."
        )
    if np.any(high > upper):
        raise InputError(
            f"The prior on {name}, {describe_prior(prior)}, has support above {upper:g}. Use "
            "Beta, or Uniform within 0 and 1."
        )
    if not np.all(low < high):
        raise InputError(f"The prior on {name}, {describe_prior(prior)}, needs low below high.")


def log_density_of_log(prior: dist.Distribution, log_value: Array) -> Array:
    """The log density of ``log X`` at ``log_value``, when ``X`` follows ``prior``."""
    if type(prior) is dist.Gamma:  # In logs, so that values near zero do not underflow.
        return prior.concentration * log_value - prior.rate * jnp.exp(log_value)
    return log_density(prior, jnp.exp(log_value)) + log_value


def log_moments(prior: dist.Distribution) -> tuple[Any, Any]:
    """Roughly the mean and the standard deviation of the log of a draw."""
    if type(prior) is dist.LogNormal:
        return np.asarray(prior.loc, float), np.asarray(prior.scale, float)
    return call(_log_moments, Priors(prior=prior), once=True)


def _log_moments(priors: Priors) -> tuple[Array, Array]:
    prior = priors["prior"]
    low, high = (
        jnp.clip(jnp.log(jnp.asarray(end, float)), -60, 60) for end in support_bounds(prior)
    )
    places = (jnp.arange(2000.0) + 0.5).reshape(-1, *[1] * len(prior.batch_shape)) / 2000

    def zoom(_: int, carry: Any) -> Any:
        first, last = (
            jnp.maximum(carry[0] - 8 * carry[1], low),
            jnp.minimum(carry[0] + 8 * carry[1], high),
        )
        grid = first + (last - first) * places
        weights = jax.nn.softmax(
            jnp.nan_to_num(log_density_of_log(prior, grid), nan=-1e300), axis=0
        )
        mean = (weights * grid).sum(axis=0)
        return mean, jnp.sqrt((weights * (grid - mean) ** 2).sum(axis=0)) + (last - first) / 2000

    return jax.lax.fori_loop(
        0, 3, zoom, (jnp.zeros(prior.batch_shape), jnp.full(prior.batch_shape, 10.0, float))
    )


def parse_prior(text: str) -> dist.Distribution:
    """Build a NumPyro distribution from text such as ``LogNormal(0.7, 0.5)``.

    The text is parsed, never run: only a distribution's name and plain numbers get through.
    """
    form = "Write a NumPyro distribution with plain numbers, such as LogNormal(0.7,0.5)."
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise ValueError(text)
        args = [_numbers(node) for node in call.args]
        keywords = {str(keyword.arg): _numbers(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError, MemoryError):
        raise InputError(f"Cannot read the prior {text!r}. {form}") from None
    name = call.func.id
    family: Any = getattr(dist, name, None)
    is_class = isinstance(family, type) and issubclass(family, dist.Distribution)
    if not is_class and name not in _MADE_FAMILIES:
        raise InputError(f"NumPyro has no distribution called {name}. {form}")
    if name == "DiscreteUniform":  # It cannot draw between ends that are floats.
        args, keywords = jax.tree.map(lambda x: int(x) if x % 1 == 0 else x, (args, keywords))
    try:
        return family(*args, **keywords, validate_args=True)
    except (TypeError, ValueError, AssertionError, AttributeError) as error:
        raise InputError(f"The prior {text!r} has wrong arguments: {error}") from None


def _numbers(node: ast.expr) -> Any:
    values = np.array(ast.literal_eval(node))
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not np.isfinite(values).all():
        raise ValueError(values)
    return values.astype(float) if values.ndim else float(values)


def describe_prior(prior: Any, *, exact: bool = False) -> str:
    """A prior as text. :func:`parse_prior` rebuilds the usual ones from the ``exact`` form."""
    if isinstance(prior, StoredPrior):
        return prior.text
    if isinstance(prior, float):
        return f"{prior:g}"
    if isinstance(prior, tuple):
        return ", ".join(map(describe_prior, prior))

    def show(value: Any) -> str:
        if isinstance(value, dist.Distribution):
            return describe_prior(value, exact=exact)
        if np.asarray(value).dtype.kind not in "iuf":
            return "..."
        if np.ndim(value):
            return f"[{', '.join(show(entry) for entry in np.asarray(value))}]"
        return repr(float(value)) if exact else f"{float(value):.4g}"

    name = type(prior).__name__
    if name.endswith("TruncatedDistribution"):
        base = describe_prior(prior.base_dist, exact=exact)
        ends = [
            f"{end}={show(getattr(prior, end))}" for end in ("low", "high") if hasattr(prior, end)
        ]
        return f"Truncated{base[:-1]}, {', '.join(ends)})"
    names = list(inspect.signature(type(prior).__init__).parameters)[1:]
    shown = [show(getattr(prior, n, None)) for n in names if n != "validate_args"]
    return f"{name}({', '.join(shown)})"
