"""What a fit with groups says of the past, against direct formulas, and how it shows names."""

import html
import io
from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.history import kept_paths
from pdsir_jax.engines.transmission import NextGeneration
from pdsir_jax.model.mixing import Mixing
from pdsir_jax.model.problem import make_problem
from pdsir_jax.results import bands
from pdsir_jax.results.reports import report
from pdsir_jax.results.reports.assumptions import assumptions
from pdsir_jax.results.warnings.prior_check import compare_priors, prior_warnings
from pdsir_jax.results.warnings.prior_conflict import conflict_warnings
from tests.results.made_fits import KEY, drifting_fit, seir_fit, simulated_fit
from tests.results.made_groups import (
    HOSTILE,
    NAMES,
    SIZES,
    as_one_group,
    grouped_fit,
    hostile_fit,
    next_generation,
)


def people(fit):
    table = fit.paths.isel(path=0).drop_dims("group").to_dataframe()
    return table.assign(is_case=(table.infection_time > 0) & (table.imported == 0))


def by_group(table):
    return np.bincount(table.group_index.astype(int), minlength=3)


def test_bands_and_r_now_follow_the_next_generation_matrix(monkeypatch):
    monkeypatch.setattr(bands, "_MOST_AT_ONCE", 6)
    fit, times = grouped_fit(), [0, 3.5, 8]
    table, everyone = fit.bands(times).table["median"], people(fit)
    for time in times:
        left = SIZES - by_group(everyone[everyone.is_case & (everyone.infection_time <= time)])
        ill = by_group(everyone[(everyone.onset_time <= time) & (everyone.removal_time > time)])
        matrix, first = next_generation(fit, left), next_generation(fit, SIZES)
        radius = np.abs(np.linalg.eigvals(matrix)).max()
        expected = {
            "S": [*left, left.sum()],
            "I": [*ill, ill.sum()],
            "Rt": [*matrix.sum(axis=0), radius],
            "R0": [*first.sum(axis=0), 2],
        }
        for quantity, values in expected.items():
            found = [table.loc[name, quantity, time] for name in (*NAMES, "total")]
            np.testing.assert_allclose(found, values, rtol=1e-6)
    assert radius < 1.5
    assert fit.now()["R_now"] == pytest.approx(radius)


@pytest.mark.parametrize(
    "reach",
    [np.eye(3) + 1e-4, np.roll(np.diag([1.0, 2, 3]), 1, axis=0), np.triu(np.ones((3, 3)))],
    ids=["hardly meeting", "in a cycle", "one way"],
)
def test_the_radius_is_right_where_powers_of_a_vector_fail(reach):
    mixing = NextGeneration(Mixing(reach, np.full(3, 100.0)), np.ones((3, 3)), 1)
    cases = np.array([[0, 0, 0], [1, 0, 2], [100, 50, 0], [100, 100, 100]])
    matrices = (100 - cases)[..., None] / 300 * reach
    expected = np.abs(np.linalg.eigvals(matrices)).max(axis=1)
    np.testing.assert_allclose(mixing.radii(0, cases)[0], expected, rtol=1e-6)


def test_a_slow_radius_takes_a_sample_of_the_paths(monkeypatch):
    paths, times = hostile_fit().history, np.array([0.5, 2])
    whole = bands.overall_reproduction(paths, times)
    monkeypatch.setattr(bands, "_MOST_WORK", -1)
    monkeypatch.setattr(bands, "_FEWEST_DRAWS", 3)
    np.testing.assert_array_equal(bands.overall_reproduction(paths, times), whole[:3])


def test_attack_rates_and_onward_shares_follow_their_definitions(monkeypatch):
    monkeypatch.setattr(kept_paths, "_MOST_AT_ONCE", 60)
    fit = replace(grouped_fit())
    everyone, caused = people(fit), np.zeros(3)
    rates = next_generation(fit, np.ones(3))  # The mean period is 1.
    for case in everyone[everyone.is_case].itertuples():
        time = case.infection_time
        ill = by_group(everyone[(everyone.onset_time < time) & (everyone.removal_time > time)])
        forces = rates[int(case.group_index)] * ill
        caused += forces / (forces.sum() + 0.5 / SIZES.sum())
    table, cases = fit.by_group(), by_group(everyone[everyone.is_case])
    assert list(table.index) == [*NAMES, "total"]
    np.testing.assert_allclose(table.onward_share_median, [*caused / caused.sum(), 1])
    np.testing.assert_allclose(table.attack_rate_median, [*cases / SIZES, cases.sum() / 430])
    assert table.counted["total"] == fit.data.total
    assert table.susceptibility_median["old"] == pytest.approx(1.5, rel=0.03)


def test_without_onward_infections_every_share_is_zero():
    fit = hostile_fit()
    table = replace(fit, paths=fit.paths.isel(slot=[0])).by_group()
    assert not table.filter(like="onward").any(axis=None)
    assert table.notna().all(axis=None)


def test_the_nowcast_tells_late_from_lost_in_each_group():
    fit = grouped_fit()
    counts, everyone = fit.data.counts.astype(object), people(fit)
    counts[-1, 2] = None
    lost = (everyone.group_index == 2) & everyone.report_time.between(7, 8)
    paths = fit.paths.assign(counted=fit.paths.counted * (1 - lost.to_numpy()))
    table = replace(fit, data=replace(fit.data, counts=counts), paths=paths).nowcast()
    late = by_group(
        everyone[everyone.is_case & (everyone.onset_time <= 8) & (everyone.report_time > 8)]
    )
    sums = table.groupby("group", sort=False)[["median", "late_median"]].sum()
    assert list(sums.late_median) == [*late, late.sum()]
    assert lost.any()
    assert list(sums["median"] - sums.late_median) == [0, 0, lost.sum(), lost.sum()]


@pytest.mark.parametrize("make", [seir_fit, lambda: drifting_fit(None)])
def test_one_group_has_the_answers_of_none(make):
    plain = make()
    fit = as_one_group(plain)
    for answer in (
        lambda x: x.bands().table,
        lambda x: x.check(),
        lambda x: x.nowcast(),
        lambda x: x.forecast(KEY, imported=1, num_draws=50).table,
    ):
        table, expected = answer(fit), answer(plain)
        for name in ("all", "total"):
            pd.testing.assert_frame_equal(table.loc[name], expected, check_names=False)
    assert fit.now() == pytest.approx(plain.now())
    assert list(fit.by_group().onward_share_median) == [1, 1]
    assert fit.plot().axes[0].get_title("right") == "all"


def test_a_saved_fit_keeps_its_groups(tmp_path):
    fit = hostile_fit()
    fit.save(tmp_path / "fit.nc")
    loaded = pdsir.load(tmp_path / "fit.nc")
    assert loaded.data.groups == HOSTILE
    pd.testing.assert_frame_equal(loaded.by_group(), fit.by_group())
    pd.testing.assert_frame_equal(loaded.check(), fit.check())
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        assert list(tree["observed_data"]["counts"].sel(group="0")) == [1, 0]
        assert tuple(tree["posterior"]["group"].values) == HOSTILE
    assert "susceptibility[R0[1]" in repr(loaded.summary())
    assert "2 rows by interval" in repr(loaded.summary())


def test_names_stay_text_in_the_report(tmp_path, monkeypatch):
    texts = []

    def read(figure):
        texts.extend(figure.findobj(lambda artist: hasattr(artist, "get_parse_math")))
        return {"wide": "", "narrow": ""}

    monkeypatch.setattr(report, "_pictures", read)
    names = ("<b>", r"$\x$", "R0[1", "_a")
    hostile_fit(names).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<b>" not in page
    assert "left out" not in page
    for name in names:
        assert page.count(f"<th>{html.escape(name)}</th>") == 3  # Figures, forecast, contacts.
        assert page.count(f"<th>susceptibility[{html.escape(name)}]</th>") == 1
        shown = [text for text in texts if name in text.get_text()]
        assert shown
        assert not any(text.get_parse_math() for text in shown)
    assert "caused the largest share of the onward infections" in page


def test_a_plot_of_many_groups_shows_those_counted_most():
    fit = hostile_fit((r"$\x$", *map(str, range(1, 128))))
    counts = fit.data.counts.copy()
    counts[1, [0, -1]] = 2
    figure = replace(fit, data=replace(fit.data, counts=counts)).plot("compartments")
    titles = [axes.get_title("left") for axes in figure.axes[::2]]
    assert titles == ["All groups", r"$\x$", *"123456", "127"]
    assert figure.get_supxlabel().startswith("The 8 of 128 groups")
    figure.savefig(io.BytesIO(), dpi=20)


def test_the_assumptions_state_the_mixing_and_the_start():
    fit = grouped_fit()
    assert "as the given contact matrix says" in " ".join(assumptions(fit))
    for between, words in ((None, "mix evenly"), (0.25, "25% (between)")):
        model = replace(fit.model, contacts=None, between=between)
        other = replace(fit, model=model, data=replace(fit.data, infectious=None))
        text = " ".join(assumptions(other))
        assert words in text
        assert "in proportion to its size" in text
        assert "430 people" in text


def test_warnings_on_priors_name_the_groups():
    priors = {"susceptibility": dist.LogNormal(np.log([0.6, 0.5]), np.array([0.05, 0.1]))}
    model = pdsir.SIR(pdsir.Exponential(), between=dist.Beta(50, 5), priors=priors)
    fit = grouped_fit()
    data = pdsir.Incidence(fit.data.counts, fit.data.edges, SIZES, [3, 1, 0], groups=NAMES)
    problem, known = make_problem(model, data), fit.posterior.mean_period
    posterior = fit.posterior.assign(between=known / 3, beta=known, lam=known)
    (conflict,) = conflict_warnings(model, posterior, problem)
    assert "susceptibility[old] is about 1.5" in conflict
    assert "between is about 0.3" in conflict
    assert "[middle]" not in conflict
    assert "[young]" not in conflict
    (unmoved,) = prior_warnings(model, posterior, compare_priors(posterior, problem))
    assert "barely move susceptibility[middle] from" in unmoved


def test_groups_that_a_fit_lacks_are_refused():
    fit, plain = grouped_fit(), simulated_fit()
    forecast = fit.forecast(KEY, num_draws=2)
    for ask, message in (
        (plain.by_group, "has no groups"),
        (lambda: plain.forecast(KEY, imported={"old": 1}), "this fit has none"),
        (lambda: fit.plot(group="teen"), "no group called 'teen'"),
        (lambda: forecast.of_group("teen"), "no group called 'teen'"),
        (lambda: fit.plot(forecast.of_group("old")), "group=NAME"),
    ):
        with pytest.raises(pdsir.InputError, match=message):
            ask()
