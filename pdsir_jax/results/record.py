"""Everything that a fit holds, as plain data."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import pandas as pd
import xarray as xr

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines import history_class
from pdsir_jax.engines.history import History
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.derived import fixed_values
from pdsir_jax.model.priors import describe_prior
from pdsir_jax.results.diagnostics import SUMMARY_COLUMNS, scalar_draws, summarise
from pdsir_jax.results.phrases import one_line
from pdsir_jax.runtime.checks import InputError

_Answer = TypeVar("_Answer")


class _Empty:
    """Stands for a new empty dataset, and shows in a signature as a dataclass's factory does."""

    def __repr__(self) -> str:
        return "<factory>"


_EMPTY: Any = _Empty()


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Record:
    """The contents of a :class:`Fit`.

    Attributes:
        posterior: Draws by ``(chain, draw)``. With change points, ``beta`` and ``R0`` also have
            the dimension ``segment``, and with drift ``interval``. ``susceptibility`` has the
            dimension ``group``.
        converged: Whether every parameter has R-hat below 1.01 and enough effective draws.
        warnings: Plain sentences that say what to do.
        timings: Seconds spent on ``compile``, ``warmup`` and ``sampling``.
        run: How it was made: the key, the sampler, lengths, acceptance rates and versions. It
            also holds any ``title`` and ``counted`` noun that the user gave.
        prior_density: By ``parameter``, the prior's ``density`` at each ``value``.
        error: Why this data set could not be fitted (``fit_many`` only).
        engine: The engine that ran: ``"exact"`` or ``"approximate"``.
        kept: What that engine kept of the hidden epidemic, by ``path``. The answers come from it.
    """

    model: Model
    data: Incidence
    posterior: xr.Dataset
    converged: bool
    warnings: list[str]
    timings: dict[str, float]
    run: dict[str, Any]
    prior_density: xr.Dataset
    error: str | None
    engine: str
    kept: xr.Dataset

    # ``paths`` is no field, or ``dataclasses.replace`` would read it from fits that refuse it.
    def __init__(
        self,
        model: Model,
        data: Incidence,
        posterior: xr.Dataset,
        converged: bool,
        warnings: list[str],
        timings: dict[str, float],
        run: dict[str, Any],
        paths: xr.Dataset = _EMPTY,
        prior_density: xr.Dataset = _EMPTY,
        error: str | None = None,
        *,
        engine: str = "exact",
        kept: xr.Dataset = _EMPTY,
    ) -> None:
        kept = kept if paths is _EMPTY else paths
        prior_density, kept = (xr.Dataset() if x is _EMPTY else x for x in (prior_density, kept))
        given = model, data, posterior, converged, warnings, timings, run, prior_density, error
        for field, value in zip(fields(Record), (*given, engine, kept), strict=True):
            object.__setattr__(self, field.name, value)

    def __getstate__(self) -> dict[str, Any]:
        """What was cached is left out of a pickle."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def paths(self) -> xr.Dataset:
        """Thinned draws of the latent path, which only the exact engine has.

        By ``(path, slot)``: ``infection_time``, ``removal_time`` and, for SEIR, ``onset_time``, on
        the scale of the data's edges, with the initial individuals first and NaN in unused slots.
        Onsets and removals may lie past the last edge. With arrivals, ``imported`` is 1 in their
        slots. With a delay, ``report_time`` is when the counted event is or would be reported, for
        those who have one, and ``counted`` is 1 if it is in a count. With two or more groups,
        ``group_index`` is the place of each one's group in ``data.groups``. By ``path``: the
        parameters that were drawn with it and, with noise, each interval's ``noise_factors``.
        """
        if self.engine != "exact":
            raise InputError(
                f"This fit has no paths: the {self.engine} engine follows no individuals. Use "
                "bands() for the hidden epidemic, or fit with engine='exact' (--engine exact)."
            )
        return self.kept

    @property
    def has_history(self) -> bool:
        return bool(self.kept.sizes.get("path"))

    @cached_property
    def history(self) -> History:
        """The hidden epidemic, or an error that says why none was kept."""
        if not self.has_history:
            cause = self.error or "It kept none. Fit again with keep_paths above 0."
            raise InputError(f"This fit has no latent paths to work from. {cause}")
        return history_class(self.engine)(self.model, self.data, self.kept)

    def summary(self) -> pd.DataFrame:
        """Mean, spread, quantiles, Monte Carlo error, ESS and R-hat, a row per parameter."""
        return self._table.copy()

    @cached_property
    def _table(self) -> pd.DataFrame:
        draws = scalar_draws(self.posterior)
        rows = summarise(draws)
        for name in rows.keys() & fixed_values(self.model):  # These are known, and not stuck.
            size = float(draws[name].size)
            rows[name] |= {"sd": 0.0, "mcse": 0.0, "ess_bulk": size, "ess_tail": size, "r_hat": 1.0}
        return pd.DataFrame.from_dict(rows, orient="index", columns=list(SUMMARY_COLUMNS))

    @property
    def priors(self) -> dict[str, str]:
        """Each prior as text, with defaults marked."""
        priors = self.model.all_priors(self.data.edges[-1] - self.data.edges[0])
        stated = self.model.stated_priors
        if self.posterior:  # The data may have settled an unknown, or left no place for it.
            priors = {name: prior for name, prior in priors.items() if name in self.posterior}
        return {n: describe_prior(p) + " (default)" * (n not in stated) for n, p in priors.items()}

    @property
    def verdict(self) -> str:
        """Whether it converged, and which engine ran."""
        if not self.converged:
            return f"Not converged: do not rely on these figures. Engine: {self.engine}."
        table = self._table
        return (
            f"Converged: R-hat is at most {table.r_hat.max():.3f}, and every parameter has at "
            f"least {int(table.ess_bulk.min()):,} effective draws. Engine: {self.engine}."
        )

    def require_paths(self) -> xr.Dataset:
        """``paths``, or an error that says why there are none."""
        return self.paths if self.has_history else self.history.kept


def user_words(title: str | None, counted: str | None) -> dict[str, str]:
    """Those that are given, as entries of ``Fit.run``."""
    given = (("title", title, 200), ("counted", counted, 40))
    return {name: one_line(name, text, most) for name, text, most in given if text is not None}


def once_per_fit(answer: Callable[[Record], _Answer]) -> Callable[[Record], _Answer]:
    """Remember an answer for as long as its fit lives."""
    known: WeakKeyDictionary[Record, _Answer] = WeakKeyDictionary()

    @wraps(answer)
    def remembered(record: Record) -> _Answer:
        if record not in known:
            known[record] = answer(record)
        return known[record]

    return remembered
