"""The true support of a NumPyro distribution, and a density that keeps to it.

NumPyro's ``support`` is only the range of the last transform, or the support of a mixture's first
component, and under ``jit`` its ``log_prob`` is finite beyond either.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from numpyro.distributions.transforms import AbsTransform, ComposeTransform, PowerTransform

_WRAPPERS = dist.ExpandedDistribution | dist.Independent | dist.MaskedDistribution
_MIXTURES = dist.MixtureGeneral | dist.MixtureSameFamily
_FOLDS = AbsTransform | PowerTransform  # A power of negative values is allowed only if it is even.
_CENSORED = (
    dist.LeftCensoredDistribution
    | dist.RightCensoredDistribution
    | dist.IntervalCensoredDistribution
)
_WITH_ATOMS = dist.Delta | dist.HurdleProbs | dist.HurdleLogits | dist.ZeroInflatedProbs


def support_bounds(prior: Any) -> tuple[Any, Any]:
    """The ends of a distribution's support."""
    if isinstance(prior, _WRAPPERS):
        return support_bounds(prior.base_dist)
    if isinstance(prior, _MIXTURES):
        lows, highs = _component_bounds(prior)
        low, high = lows.min(axis=-1), highs.max(axis=-1)
        stated = getattr(prior, "_support", None)
    elif _is_chain(prior):
        low, high = _transformed_bounds(*_last_step(prior))
        inherited = type(prior).support is dist.TransformedDistribution.support
        stated = None if inherited else prior.support
    else:
        return _ends(prior.support)
    least, most = _ends(stated)
    return jnp.maximum(low, least), jnp.minimum(high, most)


def known_bounds(prior: Any) -> tuple[float, float]:
    """:func:`support_bounds` of one value as numbers; 0 and infinity for a prior that is text."""
    if not isinstance(prior, dist.Distribution):
        return 0.0, np.inf
    with jax.ensure_compile_time_eval():
        low, high = support_bounds(prior)
    return float(np.min(low)), float(np.max(high))


def log_mass(prior: Any, value: Array) -> Array:
    """``log_prob`` of a discrete prior, but minus infinity outside its support."""
    low, high = support_bounds(prior)
    inside = jnp.clip(value, low, high)
    return jnp.where(inside == value, prior.log_prob(inside.astype(int)), -jnp.inf)


def log_density(prior: Any, value: Array) -> Array:
    """``prior.log_prob``, but minus infinity outside the support of each of its parts."""
    low, high = support_bounds(prior)
    inside = (value > low) & (value < high)
    value = jnp.where(inside, value, lax.stop_gradient(value))  # Slopes outside may be NaN.
    return jnp.where(inside, _log_density_inside(prior, value), -jnp.inf)


def flaw(prior: Any) -> str | None:
    """Why a distribution, or a part of it, is no proper density that can be evaluated exactly."""
    name = type(prior).__name__
    parts: list[dist.Distribution] = []
    if isinstance(prior, dist.MaskedDistribution) and not np.all(prior._mask):
        return "a mask makes it flat"
    if isinstance(prior, _WRAPPERS):
        return flaw(prior.base_dist)
    if isinstance(prior, dist.ImproperUniform | dist.Unit | _CENSORED):
        return f"{name} is improper"
    if isinstance(prior, _MIXTURES):
        parts = getattr(prior, "component_distributions", None) or [prior.component_distribution]
        lows, highs = (np.sort(ends) for ends in _component_bounds(prior))
        if np.any(lows[..., 1:] > highs[..., :-1]) and getattr(prior, "_support", None) is None:
            return "its components leave a gap, which chains may not cross"
    elif _is_chain(prior):
        before, transform = _last_step(prior)
        if not _can_follow(before, transform):
            return f"{type(transform).__name__} does not take each value that it is given"
        parts = [before]
    elif isinstance(prior, _WITH_ATOMS) or prior.support.is_discrete:
        return f"{name} puts mass on single values"
    elif not _has_valid_arguments(prior):
        return f"the arguments of {name} are out of range"
    return next(filter(None, map(flaw, parts)), None)


def _ends(constraint: Any) -> tuple[Any, Any]:
    constraint = getattr(constraint, "base_constraint", constraint)
    return getattr(constraint, "lower_bound", -np.inf), getattr(constraint, "upper_bound", np.inf)


def _is_chain(prior: Any) -> bool:
    states_its_support = (dist.LogNormal, dist.InverseGamma, dist.Pareto, dist.LogUniform)
    return isinstance(prior, dist.TransformedDistribution) and type(prior) not in states_its_support


def _last_step(prior: dist.TransformedDistribution) -> tuple[dist.Distribution, Any]:
    """The distribution before the last transform, and that transform."""
    steps = list(prior.transforms)
    while isinstance(steps[-1], ComposeTransform):
        steps[-1:] = steps[-1].parts
    last = steps.pop()
    return dist.TransformedDistribution(prior.base_dist, steps) if steps else prior.base_dist, last


def _transformed_bounds(before: dist.Distribution, transform: Any) -> tuple[Array, Array]:
    """A continuous one-to-one map takes ends to ends, in either order."""
    low, high = (jnp.asarray(end, float) for end in support_bounds(before))
    if isinstance(transform, _FOLDS):
        low, high = jnp.maximum(jnp.maximum(low, -high), 0), jnp.maximum(-low, high)
    first, second = (  # A map such as x / (1 + x) has only a limit at infinity.
        jnp.where(jnp.isnan(transform(end)), transform(jnp.nan_to_num(end)), transform(end))
        for end in (low, high)
    )
    return jnp.minimum(first, second), jnp.maximum(first, second)


def _component_bounds(mixture: Any) -> tuple[Array, ...]:
    """The lower and the upper ends of the components, which lie along the last axis."""
    if isinstance(mixture, dist.MixtureSameFamily):
        ends = support_bounds(mixture.component_distribution)
        return tuple(end + jnp.zeros(mixture.mixture_size) for end in ends)
    each = map(support_bounds, mixture.component_distributions)
    return tuple(_stacked(ends) for ends in zip(*each, strict=True))


def _stacked(arrays: Any) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*arrays), axis=-1)


def _log_density_inside(prior: Any, value: Array) -> Array:
    if isinstance(prior, _WRAPPERS):
        return log_density(prior.base_dist, value)
    if isinstance(prior, _MIXTURES):
        if isinstance(prior, dist.MixtureSameFamily):
            each = log_density(prior.component_distribution, value[..., None])
        else:
            each = _stacked(log_density(part, value) for part in prior.component_distributions)
        return jax.nn.logsumexp(each, axis=-1, b=prior.mixing_distribution.probs)
    usual = (dist.TransformedDistribution.log_prob, dist.FoldedDistribution.log_prob)
    if not _is_chain(prior) or type(prior).log_prob not in usual:
        return prior.log_prob(value)
    before, transform = _last_step(prior)
    if isinstance(transform, AbsTransform):
        transform = PowerTransform(1.0)
    source = transform.inv(value)
    density = log_density(before, source)
    if isinstance(transform, _FOLDS):
        density = jnp.logaddexp(density, log_density(before, -source))
    return density - transform.log_abs_det_jacobian(source, value)


def _can_follow(before: dist.Distribution, transform: Any) -> bool:
    if isinstance(transform, PowerTransform) and np.all(np.asarray(transform.exponent) % 2 == 0):
        return True
    if transform.domain.event_dim or before.event_shape:
        return False
    (low, high), (least, most) = support_bounds(before), _ends(transform.domain)
    return not np.any((low < least) | (high > most))


def _has_valid_arguments(prior: Any) -> bool:
    try:
        prior.validate_args(strict=False)
    except ValueError:
        return False
    may_be_infinite = {"df", "low", "high"} if "Truncated" in type(prior).__name__ else {"df"}
    arguments = [vars(prior).get(name, 0) for name in set(prior.arg_constraints) - may_be_infinite]
    return all(isinstance(a, jax.core.Tracer) or np.isfinite(a).all() for a in arguments)
