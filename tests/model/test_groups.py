"""The force of infection, R0 and the likelihood with groups, against their plain formulas."""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.likelihood import position_of
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.model.contacts import transposition_warnings
from pdsir_jax.model.description import describe_model, rebuild_model
from pdsir_jax.model.mixing import spectral_radius
from pdsir_jax.model.parameters import check_named_values, named_params, named_values
from pdsir_jax.model.parts.group_checks import linked_groups
from pdsir_jax.runtime.compiling import call

NAMES = ("young", "adult", "old")
CONTACTS = np.array([[6, 2, 0.1], [0.5, 3, 0.4], [0, 2.5, 1]])
PEOPLE = {"susceptible": np.array([9, 30, 14]), "infectious": np.array([2, 0, 1])}
SIZES = PEOPLE["susceptible"] + PEOPLE["infectious"]
PRIORS = {"susceptibility": dist.LogNormal(0, 1), "susceptible_share": dist.Beta(2, 2)}
SEEDS = st.integers(0, 2**32 - 1)


def data_with(**changes):
    usual = {"counts": [[1, 0, 0], [0, 2, 1]], "edges": [0, 2, 4], "groups": NAMES}
    return pdsir.Incidence(**usual | PEOPLE | changes)


def radius_of(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


@given(SEEDS, st.integers(2, 9), st.sampled_from([0, 0.5, 0.8]), st.sampled_from([1, 1e-7]))
def test_spectral_radius_is_the_largest_eigenvalue_however_loosely_groups_are_linked(
    seed, size, sparseness, coupling
):
    rng = np.random.default_rng(seed)
    matrix = rng.lognormal(size=(size, size)) * (rng.random((size, size)) > sparseness)
    matrix = np.where(np.eye(size), matrix, coupling * matrix)
    matrix[0, 1], matrix[1, 0] = 1, 2
    found = spectral_radius(matrix, linked_groups(matrix > 0))
    assert found == pytest.approx(radius_of(matrix), rel=1e-6)


@pytest.mark.usefixtures("x64")
def test_spectral_radius_has_the_slope_of_the_eigenvalue():
    values, left, right = linalg.eig(CONTACTS, left=True)
    left, right = (vectors[:, np.argmax(values.real)].real for vectors in (left, right))
    slopes = jax.grad(spectral_radius)(jnp.asarray(CONTACTS), np.ones((3, 3)))
    np.testing.assert_allclose(slopes, np.outer(left, right) / (left @ right), rtol=1e-8)


@pytest.mark.parametrize("between", [None, 0.0, 0.3, "even"])
@given(SEEDS)
def test_force_and_beta_are_those_of_the_formulas(between, seed):
    rng = np.random.default_rng(seed)
    share_of_all = 1.0 if between == "even" else between
    matrix, mixing = CONTACTS, {"contacts": CONTACTS}
    if between is not None:
        matrix = (1 - share_of_all) * np.eye(3) + share_of_all * SIZES / SIZES.sum()
        mixing = {} if between == "even" else {"between": between}
    problem = exact_problem(pdsir.SIR(priors=PRIORS, imports=0.7, **mixing), data_with())
    s, share, (R0, mean) = (
        np.append(1, rng.lognormal(size=2)),
        rng.uniform(0.4, 1),
        rng.lognormal(size=2),
    )
    values = {"R0": R0, "mean_period": mean, "susceptibility": s, "susceptible_share": share}
    params = named_params(check_named_values(problem, values), problem)

    susceptible = np.ceil(share * PEOPLE["susceptible"])
    beta = R0 / radius_of(mean * (susceptible * s)[:, None] * matrix / SIZES)
    assert named_values(params, problem)["beta"] == pytest.approx(beta, rel=1e-6)
    cases, infectious = rng.integers(4, size=(2, 3))
    force = beta * s * (matrix @ (infectious / SIZES)) + 0.7 / susceptible.sum()
    found = problem.force(params).at(0).intensity(cases, infectious)
    np.testing.assert_allclose(found, (susceptible - cases) * force, rtol=1e-6)


def event_by_event(timeline, group, hazards, changes):
    """``hazards(piece, I)`` is the force on a susceptible of each group."""
    infections, onsets, removals = timeline[0], timeline[-2], timeline[-1]

    def rates(time):
        infectious = np.bincount(group[(onsets < time) & (time <= removals)], minlength=3)
        lost = np.bincount(group[(infections > 0) & (infections < time)], minlength=3)
        return (PEOPLE["susceptible"] - lost) * hazards(np.searchsorted(changes, time), infectious)

    times = np.unique(np.clip(np.concatenate([*timeline, changes, [4]]), 0, 4))
    escapes = sum(rates(stop).sum() * (stop - start) for start, stop in pairwise(times))
    with np.errstate(divide="ignore"):
        cases = [np.log(rates(t)[g]) for t, g in zip(infections, group, strict=True) if t > 0]
    return sum(cases) - escapes


def infections_terms(values, path, problem):
    position = position_of(named_params(values, problem), path.padded(problem.end), problem)
    return log_terms(position, problem, problem.transmission, problem.start)


@pytest.mark.parametrize(("kind", "imports"), [(pdsir.SIR, 0), (pdsir.SEIR, 0.4)])
@given(SEEDS)
def test_likelihood_is_that_of_the_events_one_by_one(kind, imports, seed):
    rng, changes = np.random.default_rng(seed), [1.1, 1.15, 3]
    priors = {"susceptibility": PRIORS["susceptibility"]}
    model = kind(priors=priors, contacts=CONTACTS, imports=imports, change_points=changes)
    size = rng.integers(4, 12)
    group = np.append([0, 0, 2], rng.integers(3, size=13)).astype(np.int32)
    timeline = [
        np.concatenate([np.zeros(3), np.sort(rng.uniform(0, 4, size - 3)), np.zeros(16 - size)])
    ]
    if kind is pdsir.SEIR:
        timeline.append(timeline[0] + rng.exponential(0.5, 16) * (np.arange(16) > 2))
    timeline.append(timeline[-1] + rng.exponential(3, 16))
    beta, s = rng.lognormal(size=4), np.append(1, rng.lognormal(size=2))
    values = {"beta": beta, "susceptibility": s} | {
        stage.mean: np.ones(()) for stage in model.stages
    }
    path = Path(tuple(timeline), 0 * group, *np.int32([size, 3, 3]), group=group)
    found = call(infections_terms, values, path, exact_problem(model, data_with()), once=True)

    def hazards(piece, infectious):
        outside = imports / PEOPLE["susceptible"].sum()
        return beta[piece] * s * (CONTACTS @ (infectious / SIZES)) + outside

    used = [times[:size] for times in timeline]
    assert found == pytest.approx(event_by_event(used, group[:size], hazards, changes), rel=1e-6)


def test_simulated_groups_grow_as_the_matrix_says_and_not_as_its_transpose():
    """Among so many, the mean of I solves a linear equation, and counts are its integrals."""
    sizes, imported = np.array([1, 3, 2]) * 10**7, [[0, 2, 0], [0, 0, 0]]
    model = pdsir.SIR(priors={"susceptibility": dist.LogNormal()}, contacts=CONTACTS)
    values = {"beta": 0.2, "mean_period": 1.0, "susceptibility": [1, 0.5, 2]}
    setting = {"edges": [0, 1e-9, 1.5], "susceptible": sizes, "infectious": [3, 0, 1]}

    def counts(key):
        return pdsir.simulate(key, model, values, **setting, imported=imported, capacity=256).counts

    drawn = np.asarray(jax.jit(jax.vmap(counts))(jax.random.split(jax.random.key(0), 4000)))[:, 1]

    def scores(matrix):
        infecting = 0.2 * (sizes * [1, 0.5, 2])[:, None] * matrix / sizes
        growth = infecting - np.eye(3)
        person_time = np.linalg.solve(growth, (linalg.expm(1.5 * growth) - np.eye(3)) @ [3, 2, 1])
        return np.abs(drawn.mean(axis=0) - infecting @ person_time) / drawn.std(axis=0) * 4000**0.5

    assert scores(CONTACTS).max() < 3.5
    assert scores(CONTACTS.T).max() > 10


def test_a_table_is_matched_by_name_on_both_sides_and_keeps_its_names_when_stored():
    table = pd.DataFrame(CONTACTS, NAMES, NAMES).iloc[[2, 0, 1], [1, 2, 0]]
    stored = rebuild_model(describe_model(pdsir.SIR(contacts=table)))
    by_name, by_place = (
        exact_problem(m, data_with()) for m in (stored, pdsir.SIR(contacts=CONTACTS))
    )
    jax.tree.map(np.testing.assert_array_equal, by_name.constants, by_place.constants)


def test_one_group_runs_the_program_of_no_groups_with_beta_on_the_scale_of_its_contacts():
    one = pdsir.Incidence([[1], [2]], [0, 1, 2], [18], [2], groups=["all"])
    problem = exact_problem(pdsir.SIR(contacts=[[4]]), one)
    plain = exact_problem(pdsir.SIR(), one.pooled)
    assert problem.is_plain
    assert not problem.by_group
    np.testing.assert_array_equal(problem.counts, plain.counts)
    values = {"R0": np.float64(2), "mean_period": np.float64(3)}
    beta = named_values(named_params(values, problem), problem)["beta"]
    assert beta * 3 * 18 * 4 / 20 == pytest.approx(2)


def test_a_matrix_whose_transpose_is_reciprocal_gets_a_warning(recwarn):
    reciprocal = np.array([[90, 30, 4], [30, 70, 20], [4, 20, 10]]) / SIZES[:, None]
    exact_problem(pdsir.SIR(contacts=reciprocal), data_with())
    exact_problem(pdsir.SIR(contacts=CONTACTS), data_with())
    assert not [caught for caught in recwarn if "transposed" in str(caught.message)]
    with pytest.warns(UserWarning, match="may be transposed"):
        exact_problem(pdsir.SIR(contacts=reciprocal.T), data_with())


def test_a_matrix_that_is_symmetric_per_head_gets_a_warning():
    per_pair = np.array([[9, 3, 1], [3, 7, 2], [1, 2, 5]]) / 100
    data = pdsir.Incidence([[1, 1, 1]], [0, 1], [40, 360, 100], [1, 1, 1])
    (text,) = transposition_warnings(per_pair, data)
    assert "multiply each column" in text
    assert not transposition_warnings(per_pair * [41, 361, 101], data)


CHAIN = [[1, 0, 0], [1, 1, 0], [0, 1, 1]]
FROM_YOUNG = {"infectious": [1, 0, 0]}


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        ({"contacts": -CONTACTS}, {}, "-6 in row 0, column 0"),
        ({"contacts": CONTACTS * np.nan}, {}, "negative or missing"),
        ({"contacts": CONTACTS[:2]}, {}, r"shape \(2, 3\)"),
        ({"contacts": "matrix.csv"}, {}, "read_contacts"),
        ({"contacts": np.ones((2, 2))}, {}, "2 by 2.*'young', 'adult', 'old'"),
        ({"contacts": np.ones((129, 129))}, {}, "limit is 128"),
        (
            {"contacts": pd.DataFrame(CONTACTS, list("abc"), list("abc"))},
            {},
            "lacks 'young'.*no 'a'",
        ),
        ({"contacts": pd.DataFrame(CONTACTS, NAMES, list("abc"))}, {}, "same names on both sides"),
        ({"contacts": CONTACTS, "between": 0.5}, {}, "Keep one"),
        ({"contacts": np.tril(CONTACTS + 1, -1), "imports": 1}, {}, "R0 is 0"),
        ({"between": 1.5}, {}, "from 0 to 1"),
        ({"between": 0}, {}, "Nobody could have infected the cases of 'adult'"),
        (
            {"contacts": CHAIN},
            FROM_YOUNG | {"counts": [[0, 0, 1], [0, 1, 0]]},
            "of 'old'.*interval 0",
        ),
        ({"priors": {"susceptibility": dist.Gamma(np.ones(3))}}, {}, "each of 'adult', 'old'"),
        ({}, {"susceptible": None}, "needs its own"),
        ({}, {"removals": [[0, 1, 0], [0, 0, 0]]}, "group 'adult'.*removals add up to 1"),
        ({"priors": {"susceptible_share": dist.Uniform(0, 0.02)}}, {}, "group 'adult'.*at most 1"),
    ],
)
def test_bad_groups_get_an_error_that_names_them(model, data, message):
    with pytest.raises(pdsir.InputError, match=message):
        exact_problem(pdsir.SIR(**model), data_with(**data))


def test_hidden_cases_can_carry_infection_through_a_group_without_counts():
    data = data_with(**FROM_YOUNG, counts=[[0, 0, 1], [0, 0, 0]])
    assert exact_problem(pdsir.SIR(contacts=CHAIN, reporting=0.5), data).groups == 3


@pytest.mark.parametrize("model", [{"between": 0.5}, {"contacts": [[1]]}, {"priors": PRIORS}])
def test_mixing_needs_counts_by_group(model):
    with pytest.raises(pdsir.InputError, match="counts have no groups"):
        exact_problem(pdsir.SIR(**model), data_with().pooled)


def test_the_first_susceptibility_cannot_be_set():
    problem = exact_problem(pdsir.SIR(priors=PRIORS), data_with())
    values = {"R0": 2, "lam": 1, "susceptible_share": 0.5, "susceptibility": [2, 1, 1]}
    with pytest.raises(pdsir.InputError, match="must be 1"):
        check_named_values(problem, values)
