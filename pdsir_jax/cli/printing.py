"""A fit as text for people, and as JSON for programs."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from pdsir_jax.cli.fitting import rows_as_json, table_as_json
from pdsir_jax.cli.people import UNLIMITED
from pdsir_jax.data.groups import listed
from pdsir_jax.model.arguments import OFF_AT_ZERO
from pdsir_jax.model.derived import GENERATION_TIME
from pdsir_jax.model.parts.batches import Batches
from pdsir_jax.model.parts.season import SEASON_EFFECT
from pdsir_jax.model.parts.triangle import REPORT_DELAY
from pdsir_jax.model.parts.weekday import WEEKDAY_EFFECT
from pdsir_jax.results.fit import Fit
from pdsir_jax.results.prior_ranges import prior_ranges
from pdsir_jax.results.reports import findings, parameters
from pdsir_jax.results.streams import has_late_reports
from pdsir_jax.results.summary import without_intervals
from pdsir_jax.results.superspreading import dispersion_draws, spreading_share
from pdsir_jax.results.surveillance import draws_of
from pdsir_jax.results.tables import central_range
from pdsir_jax.runtime.checks import InputError


def _if_known(figures: Callable[[], Any]) -> Any:
    """R now may need latent paths, and a fit that was interrupted early has none."""
    try:
        return figures()
    except InputError:
        return None


def fit_as_json(fit: Fit) -> str:
    result = {
        "converged": fit.converged,
        "engine": fit.engine,
        "parameters": table_as_json(fit.summary()),
        "warnings": fit.warnings,
        "priors": fit.priors,
        "timings": fit.timings,
        "now": _if_known(fit.now),
        "susceptible": fit.data.susceptible,
    }
    if GENERATION_TIME in fit.posterior:
        stated = {"stated": fit.model.stated_generation_time}
        result[GENERATION_TIME] = stated | _ends(fit.posterior[GENERATION_TIME].values)
    if fit.model.dispersion is not None:
        result["share_causing_80_percent"] = _ends(spreading_share(dispersion_draws(fit)))
    if fit.data.groups:
        people = fit.data.susceptible.tolist()
        result["susceptible"] = dict(zip(fit.data.groups, people, strict=True))
        result["groups"] = _if_known(lambda: table_as_json(fit.by_group()))
    if has_late_reports(fit):
        result["nowcast"] = _if_known(lambda: rows_as_json(fit.nowcast()))
    for name in (WEEKDAY_EFFECT.name, SEASON_EFFECT.name, REPORT_DELAY.name):
        if name in fit.posterior:
            axis = str(fit.posterior[name].dims[-1])
            entries = zip(fit.posterior[axis].values.tolist(), draws_of(fit, name).T, strict=True)
            result[name] = [{axis: label} | _ends(draws) for label, draws in entries]
    if Batches.of(fit.model, fit.data):
        result["batches"] = rows_as_json(fit.batches())
    return json.dumps(result, indent=2)


def _ends(draws: np.ndarray) -> dict[str, float]:
    return {name: float(end) for name, end in central_range(draws.ravel(), 0.9).items()}


def fit_as_text(fit: Fit) -> str:
    """The findings first, then the model, and the diagnostics last."""
    doubt = [] if fit.converged else [fit.verdict]
    further = [each for each in findings.FURTHER if each is not findings.state_findings]
    paragraphs = [
        [fit.run["title"]] if "title" in fit.run else [],
        doubt + findings.sentences_of(fit, [findings.verdict]),
        findings.sentences_of(fit, findings.LEADING),
        findings.sentences_of(fit, findings.OF_REPORTING + further),
        _if_known(lambda: _groups(fit)) or [],
        [findings.describe_counts(fit), *_model(fit)],
        _estimates(fit),
        [fit.verdict],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _groups(fit: Fit) -> list[str]:
    if not fit.data.groups:
        return []
    table = parameters.group_rows(fit).rename_axis(None)
    table = table.filter(["Population", "Counted", "Attack rate", "Share of onward infections"])
    return ["By group, with medians and 90% ranges:", table.to_string()]


def _estimates(fit: Fit) -> list[str]:
    table = parameters.estimates(fit, without_intervals(fit.summary())).rename_axis(None)
    by_interval = "R0 has a value for each interval: --report plots R(t), and --json lists them."
    return [table.to_string(), *[by_interval] * (fit.model.drift is not None)]


def _model(fit: Fit) -> list[str]:
    model, data = fit.model, fit.data
    periods = ", ".join(
        f"{period.argument.replace('_', ' ')} {family!r}"
        for period, family in model.all_families.items()
    )
    periods = periods.replace("delay", "incubation") if model.incubation else periods
    unit = "days" if data.start_date else "the file's unit"
    lines = [f"Model: {type(model).__name__}, {periods}; time in {unit}"]
    if data.susceptible is None:
        lines.append(f"Population: {UNLIMITED}, so susceptibles never run short")
    if data.groups:
        mixing = "evenly, without --contacts or --between"
        mixing = mixing if model.between is None else "within and between groups"
        mixing = mixing if model.contacts is None else "by the contact matrix"
        lines.append(f"Groups: {listed(data.groups)}; they mix {mixing}")
    if data.removals is not None and model.removal_reporting == 1.0:
        lines.append(
            "Removals: every one is counted. If they are deaths and some cases recover, give "
            "--removal-reporting"
        )
    for name in (*sorted(OFF_AT_ZERO), "reversion", "between", "season", "feedback"):
        if isinstance(value := getattr(model, name), float):
            lines.append(f"Fixed: {name} = {value:.4g}")
    ranges = {name: f"; 90% range: {text}" for name, text in prior_ranges(fit).items()}
    return lines + [f"Prior: {n} ~ {text}{ranges.get(n, '')}" for n, text in fit.priors.items()]
