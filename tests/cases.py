"""Reference posteriors, and the check that draws agree with one."""

import json
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
from arviz_stats.base import array_stats

import pdsir_jax as pdsir

CASES = {
    case["name"]: case
    for case in json.loads(Path(__file__).with_name("reference.json").read_text())
}


def _number_or_prior(value):
    return getattr(dist, value[0])(*value[1:]) if isinstance(value, list) else value


def build(name):
    """The model and the data of a reference case."""
    case = CASES[name]
    options = dict(case["model"])
    kind = getattr(pdsir, options.pop("kind"))
    for period in {"infectious_period", "latent_period", "delay"} & set(options):
        family = options[period]
        shape = [_number_or_prior(family["shape"])] if "shape" in family else []
        options[period] = getattr(pdsir, family["family"])(*shape)
    lists = ("change_points", "contacts")
    options = {n: x if n in lists else _number_or_prior(x) for n, x in options.items()}
    options["change_points"] = list(map(_number_or_prior, options.get("change_points", [])))
    priors = {name: _number_or_prior(prior) for name, prior in case["priors"].items()}
    return kind(priors=priors, **options), pdsir.Incidence(**case["data"])


def assert_agrees(posterior, reference):
    """Each mean and each spread lies within 4 combined standard errors of the reference."""
    for name, truth in reference.items():
        if f"log_{name}" in reference:  # Its tail is too heavy for standard errors to hold.
            continue
        draws = np.asarray(posterior[name.removeprefix("log_")], float)
        draws = np.log(draws) if name.startswith("log_") else draws
        draws = draws.reshape(*draws.shape[:2], -1)
        for k, values in enumerate(np.moveaxis(draws, -1, 0)):
            mean, sd, mcse = (np.ravel(truth[key])[k] for key in ("mean", "sd", "mcse"))
            if not sd:
                assert (values == mean).all()
                continue
            error = np.hypot(array_stats.mcse(values), mcse)
            assert abs(values.mean() - mean) < 4 * error, f"mean of {name}: {values.mean()}, {mean}"
            squares = (values - mean) ** 2
            error = np.hypot(array_stats.mcse(squares), squares.std() * mcse / sd)
            assert abs(squares.mean() - sd**2) < 4 * error, f"sd of {name}: {values.std()}, {sd}"
