"""The origins of a backtest, as indices of edges, and what was known at each."""

import inspect
import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import numpyro.distributions as dist

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parts.change_points import CHANGE, has_passed
from pdsir_jax.results.phrases import moment
from pdsir_jax.runtime.checks import InputError, real_number

_USUAL_SHARES = (0.30, 0.45, 0.60, 0.75)
_ROUNDING = 1e-6  # Of the shortest interval.


def usual_origins(data: Incidence) -> np.ndarray:
    """The edges nearest to 30, 45, 60 and 75% of the intervals that have a count on each side."""
    observed = data.pooled.observed
    inner = 1 + np.flatnonzero(observed[:-1] & observed[1:])
    if not len(inner):
        raise InputError("A backtest needs two observed intervals in a row. Give a longer series.")
    wanted = np.round(np.multiply(_USUAL_SHARES, len(data.counts)))
    return data.edges[np.unique(inner[np.abs(inner - wanted[:, None]).argmin(axis=1)])]


def usual_horizon(data: Incidence) -> float:
    """A week of daily counts, or else four intervals."""
    width = float(np.median(np.diff(data.edges)))
    return 7.0 if data.start_date and width == 1 else 4 * width


def find_edges(data: Incidence, origins: Any) -> list[int]:
    """The edges that these times or dates name, in order and each once."""
    given = list(origins) if np.iterable(origins) and not isinstance(origins, str) else [origins]
    if not given:
        raise InputError("origins is empty. Give one or more edges of the data, or their dates.")
    return sorted({_find_edge(data, origin) for origin in given})


def _find_edge(data: Incidence, origin: Any) -> int:
    is_number = isinstance(origin, Real) or np.asarray(origin).dtype.kind in "iuf"
    time = real_number("Each origin", origin) if is_number else data.time_of(origin)
    distances = np.abs(data.edges - time)
    edge = int(distances.argmin())
    is_edge = distances[edge] <= _ROUNDING * np.diff(data.edges).min()
    if is_edge and 0 < edge < len(data.counts):
        return edge
    nearest = np.sort(data.edges[1:-1][np.argsort(distances[1:-1])[:2]])
    names = [f"{t:.12g}" if is_number else moment(data, t) for t in nearest]
    raise InputError(
        f"The origin {origin} is not an edge between two of the data's intervals. An origin is "
        "the start of the first interval to forecast. "
        + (f"Try {' or '.join(names)}." if names else "Give a series of two or more intervals.")
    )


def intervals_ahead(data: Incidence, edge: int, horizon: float) -> slice:
    """The data's intervals after this edge that end within the horizon."""
    reach = data.edges[edge] + horizon + _ROUNDING * np.diff(data.edges).min()
    ahead = slice(edge, int(np.searchsorted(data.edges, reach, side="right")) - 1)
    if ahead.stop == edge:
        raise InputError(
            f"The horizon, {horizon:g}, is shorter than the next interval, which lasts "
            f"{data.edges[edge + 1] - data.edges[edge]:g}. Give it as a length of time in the "
            "data's unit, not as a number of intervals."
        )
    if not data.observed[ahead].any():
        raise InputError("No interval within the horizon was observed. Choose another origin.")
    return ahead


def completeness_in(data: Incidence, ahead: slice) -> np.ndarray | None:
    """The factor on a forecast of these intervals, 0 for a group that the total leaves out."""
    given = None if data.completeness is None else data.completeness[ahead]
    observed = data.observed[ahead]
    if not data.groups or (given is None and observed.all()):
        return given
    return np.where(observed.any(axis=1, keepdims=True), data.weights[ahead], 1)


def known_at(model: Model, data: Incidence, edge: int) -> tuple[Model, Incidence]:
    """The model and the data without anything that came after this edge."""
    past = data.as_of(data.edges[edge])
    changes = tuple(time for time in model.change_points if has_passed(time, past.edges[-1]))
    if changes == model.change_points:
        return model, past
    kept = {"R0": len(changes) + 1, "beta": len(changes) + 1, CHANGE.name: len(changes)}
    priors = {
        name: _first_segments(prior, kept[name]) if name in kept else prior
        for name, prior in model.priors.items()
        if kept.get(name, 1)
    }
    return replace(model, change_points=changes, priors=priors), past  # type: ignore[call-arg]


def _first_segments(prior: Any, segments: int) -> Any:
    """A prior with an entry for each segment, built again with the first entries alone."""
    if isinstance(prior, dist.ExpandedDistribution):
        return _first_segments(prior.base_dist, segments)
    if math.prod(prior.batch_shape) == 1:
        return prior
    arguments, kept = {}, slice(segments) if segments > 1 else 0
    for name in inspect.signature(type(prior).__init__).parameters.keys() - {"self"}:
        if name in prior.arg_constraints:
            arguments[name] = np.broadcast_to(getattr(prior, name), prior.batch_shape)[kept]
        elif name == "base_dist":
            arguments[name] = _first_segments(prior.base_dist, segments)
        elif name != "validate_args":
            raise InputError(
                f"A {type(prior).__name__} with an entry for each segment cannot be cut to the "
                "segments before the origin. Give one prior for all, or a plain one such as Gamma."
            )
    return type(prior)(**arguments)
