import io
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import xarray as xr

import pdsir_jax as pdsir
from tests.results.made_fits import KEY, empty_fit, failed, seir_fit, simulated_fit, without_paths

KINDS = ("fit", "compartments", "Rt", "priors", "traces", "forecast", "counts")


def lines(axes):
    return {line.get_label(): line for line in axes.lines}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [seir_fit, empty_fit])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws_and_changes_no_setting(make, kind):
    settings = dict.copy(matplotlib.rcParams)
    figure = make().plot(kind)
    figure.savefig(io.BytesIO(), dpi=30)
    assert all(axes.has_data() for axes in figure.axes)
    assert dict.copy(matplotlib.rcParams) == settings


def test_counts_stand_at_their_dates_and_misses_are_marked():
    fit = simulated_fit()
    counts = fit.data.counts.copy()
    counts[2] = 0
    (axes,) = replace(fit, data=replace(fit.data, counts=counts)).plot().axes
    assert (np.datetime64("2020-03-03T12"), 0) in zip(
        *lines(axes)["Outside the range"].get_data(), strict=True
    )
    assert axes.get_ylabel() == "Infections per day"


def test_uneven_intervals_are_drawn_as_rates():
    fit = without_paths(seir_fit())
    (axes,) = replace(fit, data=replace(fit.data, counts=[3, 8, 2])).plot().axes
    assert lines(axes)["Observed"].get_ydata().tolist() == [3, 4, 2]
    assert axes.get_ylabel() == "Reported onsets per time unit"


def test_the_reproduction_number_jumps_at_a_change_point():
    times, values = lines(seir_fit().plot("compartments").axes[2])["R0"].get_data()
    np.testing.assert_allclose(values, np.where(times < 12, 2, 1))


@pytest.mark.filterwarnings("error")
def test_draws_over_hundreds_of_decades_are_drawn_as_logs():
    draws = np.logspace(-260, 260, 100).reshape(2, 50)
    fit = replace(empty_fit(), posterior=xr.Dataset({"R0": (("chain", "draw"), draws)}))
    figure = fit.plot("traces")
    figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].get_ylabel() == "log10 R0"


def test_a_given_forecast_is_drawn_with_its_scenario():
    fit = seir_fit()
    forecast = fit.forecast(KEY, 6, scale_beta=20, level=0.5)
    figure = fit.plot(forecast)
    assert figure.legends[0].texts[0].get_text() == "Forecast with beta x 20, 50% range"
    medians = lines(figure.axes[0])["Median"].get_ydata()[::2]
    np.testing.assert_array_equal(medians, forecast.table["median"])


@pytest.mark.parametrize(
    ("fit", "kind", "message"),
    [
        (seir_fit(), "trace", "Choose from fit, compartments"),
        (without_paths(seir_fit()), "compartments", "keep_paths"),
        (without_paths(seir_fit()), "forecast", "keep_paths"),
        (replace(seir_fit(), prior_density=xr.Dataset()), "priors", "too few draws"),
        (failed(seir_fit()), "traces", "no start"),
    ],
)
def test_what_cannot_be_drawn_says_why(fit, kind, message):
    with pytest.raises(pdsir.InputError, match=message):
        fit.plot(kind)


def test_a_fit_alone_loads_no_plotting_library():
    code = (
        "import sys, pdsir_jax; pdsir_jax.Fit; print({'matplotlib', 'jinja2'} & set(sys.modules))"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.strip() == "set()"


def test_a_forecast_that_may_explode_leaves_the_counts_readable():
    fit = simulated_fit()
    forecast = fit.forecast(KEY, num_draws=20)
    (axes,) = fit.plot(replace(forecast, table=forecast.table.assign(upper=123_456))).axes
    assert fit.data.counts.max() < axes.get_ylim()[1] < 3.2 * fit.data.counts.max()
    assert axes.texts[0].get_text() == "The range reaches 120,000"


def test_a_counterfactual_is_drawn_beside_what_happened_and_names_the_engine():
    fit = seir_fit()
    found = fit.counterfactual(KEY, scale_beta=5, num_draws=50)
    figure = fit.plot(found)
    drawn = lines(figure.axes[0])
    assert drawn["As it happened"].get_ydata().tolist() == [0, *found.table["actual_median"]]
    assert drawn["Had transmission stayed, x 5"].get_ydata()[-1] == found.table["median"].iloc[-1]
    assert [text.get_text() for text in figure.texts] == ["Exact engine"]
