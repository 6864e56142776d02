"""Forecasts and the check of fit, by group."""

import functools
import json
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import pdsir_jax as pdsir
from pdsir_jax.cli.main import main
from pdsir_jax.results import predictive
from pdsir_jax.results.predictive import misfit_warnings
from tests.results.made_fits import KEY
from tests.results.made_groups import (
    CONTACTS,
    NAMES,
    SIZES,
    SUSCEPTIBILITY,
    fit_of_paths,
    grouped_fit,
    hostile_fit,
)

DRAWS, SEEDS = 3000, [2, 0, 1]
PRIORS = {"susceptibility": dist.LogNormal(0, 1)}
MODEL = pdsir.SIR(pdsir.Exponential(), contacts=CONTACTS, imports=3.0, priors=PRIORS)
PARAMS = {"R0": 3.0, "mean_period": 1.0, "susceptibility": SUSCEPTIBILITY}
ARRIVALS = np.array([[0, 2, 0], [0, 0, 0], [0, 0, 3]])


@functools.cache
def simulated():
    """Infections and removals by (draw, interval, group), from the event-by-event simulator."""
    setting = {"susceptible": SIZES, "infectious": SEEDS, "imported": ARRIVALS, "removals": True}

    def one(key):
        outbreak = pdsir.simulate(key, MODEL, PARAMS, edges=np.arange(4.0), **setting)
        return outbreak.counts, outbreak.removals

    return [np.asarray(x) for x in jax.jit(jax.vmap(one))(jax.random.split(KEY, DRAWS))]


def starting_fit(edges, counts, imported=None):
    """Only the first infectives, with their periods drawn afresh in each path."""
    series = {"removals": 0 * ARRIVALS[:1], "imported": imported}
    data = pdsir.Incidence(counts, edges, SIZES, SEEDS, groups=NAMES, **series)
    removal = np.random.default_rng(0).exponential(size=(DRAWS, 3))
    columns = {"infection_time": 0 * removal + edges[0], "removal_time": removal}
    return fit_of_paths(MODEL, data, PARAMS, columns | {"group_index": 0 * removal + [0, 0, 2]})


def assert_same_law(found, expected):
    """The means of the counts and of their squares, within four standard errors."""
    for ours, theirs in ((found, expected), (found**2, expected**2)):
        error = np.sqrt(ours.var(axis=0) / len(ours) + theirs.var(axis=0) / len(theirs))
        assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 4 * error).all()


def test_forecasts_agree_with_the_event_by_event_simulator():
    fit = starting_fit([-1e-9, 0], [[0, 0, 0]])
    forecast = fit.forecast(KEY, 3, interval=1, num_draws=DRAWS, imported=ARRIVALS)
    infections, removals = simulated()
    assert infections.sum(axis=1).mean(axis=0)[0] > SIZES[0] / 2  # Depletion matters.
    assert_same_law(forecast.draws, infections)
    assert_same_law(forecast.removal_draws, removals)
    assert_same_law(forecast.of_group("total").draws, infections.sum(axis=2))


def test_the_check_agrees_with_the_simulator_and_totals_only_what_was_observed():
    fit = starting_fit([0, 1], [[5, None, 2]], ARRIVALS[:1])
    predicted, (infections, removals) = predictive._predict(fit, DRAWS), simulated()
    assert_same_law(predicted["old"][0].draws, infections[:, :1, 2])
    assert_same_law(predicted["total"][0].draws, infections[:, :1, [0, 2]].sum(axis=2))
    assert_same_law(predicted["total"][1].draws, removals[:, :1].sum(axis=2))
    check = fit.check()
    assert check.loc["total", "observed"].item() == 7
    assert check.loc["middle", "observed"].isna().all()


def test_each_path_is_continued_with_its_own_susceptibility_and_share():
    fit = starting_fit([-1e-9, 0], [[0, 0, 0]])
    priors = PRIORS | {"susceptible_share": dist.Uniform(0, 1)}
    paths = fit.paths.isel(path=[0, 1]).assign(
        susceptibility=(("path", "group"), [[1, 1e-9, 1], [1, 1, 1e-9]]),
        susceptible_share=("path", [0.1, 0.5]),
    )
    paths["removal_time"] = paths.removal_time + 50
    fit = replace(fit, model=replace(MODEL, imports=None, priors=priors), paths=paths)
    draws = fit.forecast(KEY, 2, interval=2, num_draws=2, scale_beta=20).draws
    assert draws[:, 0].tolist() == [[3, 0, 30], [15, 50, 0]]


def test_a_forecast_infects_only_those_whom_each_group_has_left():
    fit = grouped_fit()
    left = fit.bands([8]).table.xs("S", level="quantity")["median"].to_numpy()[:3]
    data = replace(fit.data, event="infection")
    fit = replace(fit, data=data, model=replace(fit.model, delay=None))
    draws = fit.forecast(KEY, 6, scale_beta=100, num_draws=50).draws
    assert (draws.sum(axis=1) <= left).all()
    np.testing.assert_array_equal(np.median(draws.sum(axis=1), axis=0), left)


def test_totals_and_the_hub_table_come_from_summed_draws():
    forecast = grouped_fit().forecast(KEY, 2, num_draws=199, completeness={"old": [0, 1]})
    assert forecast.groups == NAMES
    assert forecast.draws.shape == (199, 2, 3)
    assert not forecast.draws[:, 0, 2].any()
    assert forecast.draws[:, 1, 2].any()
    ordered = np.sort(forecast.draws.sum(axis=2), axis=0)
    np.testing.assert_array_equal(forecast.table.loc["total", "upper"], ordered[-10])
    pd.testing.assert_frame_equal(forecast.of_group("old").table, forecast.table.loc["old"])
    hub = forecast.to_hub(quantiles=[0.5], stream="removals").set_index("group")
    assert list(hub.index.unique()) == [*NAMES, "total"]
    medians = np.median(forecast.removal_draws.sum(axis=2), axis=0)
    np.testing.assert_array_equal(hub.loc["total", "value"], medians)
    coded = forecast.to_hub(
        quantiles=[0.5], stream="removals", locations={"old": "06", "total": "US"}
    )
    assert list(coded) == list(hub)
    assert coded.location.tolist() == ["06"] * len(medians) + ["US"] * len(medians)
    assert coded.value.tolist() == hub.loc[["old", "total"], "value"].tolist()
    assert list(forecast.to_hub(locations=True).location.unique()) == list(NAMES)
    for locations, cause in (({"teen": "01"}, "teen"), ({"old": "1", "total": "1"}, "same code")):
        with pytest.raises(pdsir.InputError, match=cause):
            forecast.to_hub(locations=locations)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"imported": 2}, "in which of 'young'"),
        ({"imported": {"teen": 1}}, "names 'teen'"),
        ({"imported": {"old": [1, 2]}}, "each of the 4 intervals"),
        ({"imported": np.ones((4, 2))}, "each of the 3 groups"),
        ({"completeness": {"old": 80}}, "In the group 'old'"),
        ({"num_draws": 5_000_000}, "and of groups"),
    ],
)
def test_bad_scenarios_are_refused(options, message):
    with pytest.raises(pdsir.InputError, match=message):
        grouped_fit().forecast(KEY, **options)


def test_the_misfit_warning_names_the_group():
    fit = grouped_fit()
    assert misfit_warnings(fit) == []
    counts = fit.data.counts.copy()
    counts[0, 1] = 40
    (warning,) = misfit_warnings(replace(fit, data=replace(fit.data, counts=counts)))
    assert "counts of the group 'middle'" in warning
    assert "is 40 for time 0 to 1" in warning


def test_the_forecast_command_goes_by_group(tmp_path, capsys):
    hostile_fit().save(path := str(tmp_path / "fit.nc"))
    command = ["forecast", path, "--num-draws", "20", "--horizon", "2"]
    assert main([*command, "--json", "--completeness", "=1+1=0,0,é,ü=0.0"]) == 0
    rows = pd.DataFrame(json.loads(capsys.readouterr().out)["forecast"]).set_index("group")
    assert not rows.loc[["=1+1", "é,ü"], "mean"].any()
    assert rows.loc["total", "mean"].any()
    assert main([*command, "--format", "hub"]) == 0
    assert ",'=1+1,quantile," in capsys.readouterr().out
    assert main([*command, "--imported", "0=1,2,_a=1"]) == 0
    text = capsys.readouterr().out
    assert "<b>" in text
    assert "imported as given" in text
    assert main([*command, "--imported", "_a=1,_a=2"]) == 2
    assert "each group once" in capsys.readouterr().err
