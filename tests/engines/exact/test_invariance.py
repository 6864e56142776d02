"""Geweke's joint-distribution test of every move.

Parameters from the prior and an outbreak simulated from them are one exact draw from the
posterior given that outbreak's counts. A correct move leaves that joint distribution as it is,
so every statistic's change has mean zero. The averages of warm-up are arbitrary, since any must do.
"""

import functools
from dataclasses import replace
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.adaptation.hidden_classes import CLASSES
from pdsir_jax.engines.exact.catalogue import SAMPLERS, all_moves, moves_of, uses_of
from pdsir_jax.engines.exact.likelihood import as_felt, piece_statistics, position_of
from pdsir_jax.engines.exact.path import UNCOUNTED, Path
from pdsir_jax.engines.exact.problem import exact_problem, to_exact
from pdsir_jax.engines.exact.proposals.jumps import straightened
from pdsir_jax.engines.exact.simulation import outbreak_at
from pdsir_jax.engines.exact.state import Adapted, HiddenMoments
from pdsir_jax.engines.exact.streams import labels_of, seen_times, stream_fields
from pdsir_jax.engines.exact.terms import lengths_of
from pdsir_jax.model.cut_off import CutOff
from pdsir_jax.model.parameters import named_params, reported, with_dynamics
from pdsir_jax.model.parts.dispersion import Dispersion
from pdsir_jax.model.parts.removals import REMOVALS
from pdsir_jax.model.problem import without_priors
from pdsir_jax.model.randomness import FromKey
from pdsir_jax.runtime import loop_kernels
from pdsir_jax.runtime.compiling import call
from pdsir_jax.runtime.keys import key_of_step

REPLICATES, USES, CAPACITY = 8000, 6, 24
EDGES = np.array([0, 0.8, 2, 2.5, 3.5])
CONJUGATE = {"beta": dist.Gamma(4, 25), "lam": dist.Gamma(4, 4)}
LOG_NORMAL = {"R0": dist.LogNormal(0.7, 0.4), "mean_period": dist.LogNormal(0, 0.4)}
LATENT = {"latent_lam": dist.Gamma(8, 2)}
DELAY = {"mean_delay": dist.LogNormal(-0.7, 0.3)}
SEEDS = {"infectious": dist.Binomial(5, 0.4)}
UNKNOWN_START = SEEDS | {"susceptible_share": dist.Beta(4, 2)}
OUTBREAK = {"drift": dist.Gamma(4, 8), "noise": dist.Gamma(4, 8), "imports": dist.Gamma(2, 2)}
SUSCEPTIBILITY = {"susceptibility": dist.LogNormal(0, 0.7)}
CONTACTS = [[3, 0.2, 0], [2, 1, 0.5], [0.3, 4, 1]]
GROUPS = {"counts": [[0] * 3] * 4, "susceptible": [3, 7, 4], "infectious": [1, 0, 1]}
GAPS = [[0, 0, None], [0, None, 0], [0, 0, 0], [None, 0, 0]]
SETTINGS = {
    "plain": (pdsir.SIR(pdsir.Weibull(2), CONJUGATE, change_points=[1.3]), {}),
    "seir": (pdsir.SEIR(pdsir.Gamma(2), pdsir.Exponential(), CONJUGATE | LATENT), {"exposed": 1}),
    "onsets": (
        pdsir.SEIR(
            pdsir.Gamma(2),
            pdsir.Weibull(dist.LogNormal(0.7, 0.25)),
            LOG_NORMAL | LATENT,
            change_points=[1.3],
            reporting=dist.Beta(6, 4),
        ),
        {"event": "onset", "exposed": 1, "counts": [0, 0, None, 0]},
    ),
    "removals": (pdsir.SIR(pdsir.LogNormal(0.5), LOG_NORMAL, reporting=0.7), {"event": "removal"}),
    "seir-removals": (
        pdsir.SEIR(pdsir.Weibull(1), pdsir.Weibull(2), CONJUGATE | LATENT),
        {"event": "removal", "exposed": 1},
    ),
    "outbreak": (
        pdsir.SIR(
            pdsir.Gamma(2), LOG_NORMAL | UNKNOWN_START, **OUTBREAK, reversion=dist.Gamma(4, 2)
        ),
        {"infectious": None},
    ),
    "no-seeds": (pdsir.SIR(pdsir.Weibull(2), LOG_NORMAL, imports=0.8), {"infectious": 0}),
    "arrivals": (
        pdsir.SEIR(
            pdsir.Weibull(2),
            pdsir.Gamma(2),
            CONJUGATE | LATENT,
            change_points=[1.3],
            noise=0.7,
            imports=0.6,
        ),
        {"event": "onset", "infectious": 0, "imported": [2, 0, 1, 1]},
    ),
    "seeds": (
        pdsir.SEIR(pdsir.Weibull(2), pdsir.Gamma(2), LOG_NORMAL | LATENT | SEEDS, reporting=0.7),
        {
            "event": "removal",
            "infectious": None,
            "exposed": 1,
            "imported": [1, 1, 0, 0],
        },
    ),
    "half-seen": (
        pdsir.SIR(pdsir.Gamma(2), LOG_NORMAL, reporting=dist.Beta(6, 4), removal_reporting=0.6),
        {"completeness": [1, 0.9, 0.5, 0.3], "removals": [0, None, 0, 0]},
    ),
    "delay": (
        pdsir.SIR(
            pdsir.Weibull(2), LOG_NORMAL | DELAY, delay=pdsir.Gamma(dist.LogNormal(0.7, 0.2))
        ),
        {"completeness": [1, 0.9, 1, 0.4]},
    ),
    "two-streams": (
        pdsir.SIR(pdsir.Gamma(2), LOG_NORMAL | SEEDS, imports=0.5),
        {"infectious": None, "removals": [0, 0, None, 0]},
    ),
    "all-removals": (
        pdsir.SIR(pdsir.Gamma(2), LOG_NORMAL | SEEDS),
        {"infectious": None, "removals": [0] * 4},
    ),
    "all-removals-late": (  # Only an infective who outlasts the data can simply be added.
        pdsir.SIR(pdsir.Gamma(2), LOG_NORMAL | SEEDS | {"mean_period": dist.LogNormal(1, 0.3)}),
        {"infectious": None, "removals": [0] * 4},
    ),
    "deaths": (
        pdsir.SEIR(
            pdsir.Gamma(2),
            pdsir.Weibull(2),
            LOG_NORMAL | LATENT | DELAY,
            removal_reporting=dist.Beta(5, 5),
            delay=pdsir.Weibull(2),
        ),
        {"event": "onset", "exposed": 1, "removals": [0] * 4},
    ),
    "removals-twice": (
        pdsir.SIR(
            pdsir.Weibull(2),
            LOG_NORMAL | DELAY | SEEDS,
            reporting=0.7,
            removal_reporting=0.5,
            delay=pdsir.LogNormal(0.5),
        ),
        {"event": "removal", "infectious": None, "removals": [0] * 4},
    ),
    "groups": (
        pdsir.SIR(
            pdsir.Weibull(2),
            CONJUGATE | SUSCEPTIBILITY | {"beta": dist.Gamma(4, 8)},
            change_points=[1.3],
            contacts=CONTACTS,
        ),
        GROUPS,
    ),
    "groups-outbreak": (
        pdsir.SIR(
            pdsir.Gamma(2),
            LOG_NORMAL | UNKNOWN_START | SUSCEPTIBILITY,
            **OUTBREAK,
            between=dist.Beta(2, 3),
            reporting=0.7,
        ),
        GROUPS | {"infectious": None, "completeness": [[1, 0.3, 0.8]] * 4},
    ),
    "groups-onsets": (
        pdsir.SEIR(
            pdsir.Gamma(2),
            pdsir.Weibull(2),
            LOG_NORMAL | LATENT,
            reporting=dist.Beta(6, 4),
            contacts=CONTACTS,
        ),
        GROUPS | {"event": "onset", "counts": GAPS, "exposed": [0, 1, 0]},
    ),
    "groups-two-streams": (
        pdsir.SIR(pdsir.Gamma(2), LOG_NORMAL | SEEDS, imports=0.5, contacts=CONTACTS),
        GROUPS | {"infectious": None, "removals": GAPS},
    ),
    "groups-removals": (
        pdsir.SIR(pdsir.Weibull(2), LOG_NORMAL | SEEDS, contacts=CONTACTS),
        GROUPS | {"infectious": None, "event": "removal", "imported": np.eye(4, 3, dtype=int)},
    ),
    "superspreading": (
        pdsir.SIR(
            pdsir.Weibull(2),
            LOG_NORMAL | SEEDS,
            dispersion=dist.LogNormal(-0.5, 1.0),
            change_points=[dist.Uniform(0.3, 1.9), 2.7],
            reporting=dist.Beta(6, 4),
        ),
        {"infectious": None},
    ),
    "superspreading-groups": (
        pdsir.SEIR(
            pdsir.Gamma(2),
            pdsir.Weibull(2),
            LOG_NORMAL | LATENT | SUSCEPTIBILITY,
            dispersion=0.4,
            contacts=CONTACTS,
            imports=0.5,
        ),
        GROUPS | {"event": "onset", "exposed": [0, 1, 0], "imported": np.eye(4, 3, dtype=int)},
    ),
    "superspreading-streams": (
        pdsir.SIR(pdsir.Gamma(2), LOG_NORMAL | SEEDS, dispersion=0.5),
        {"infectious": None, "removals": [0, 0, None, 0]},
    ),
    "superspreading-removals": (
        pdsir.SIR(pdsir.Gamma(2), LOG_NORMAL, dispersion=0.3),
        {"event": "removal"},
    ),
    "changes-with-drift": (
        pdsir.SIR(
            pdsir.Weibull(2),
            LOG_NORMAL | {"change": dist.LogNormal(-0.3, 0.8)},
            change_points=[dist.Normal(1.8, 0.9)],
            drift=0.5,
            noise=0.5,
            dispersion=dist.Uniform(0.1, 2),
        ),
        {},
    ),
    "fixed-means": (
        pdsir.SIR(
            pdsir.Weibull(2),
            LOG_NORMAL | {"mean_period": 1.0},
            incubation=(0.5, 0.3),
            reporting=0.6,
        ),
        {"event": "onset"},
    ),
}
MOVES = {
    "plain": "removals infections ridge parameters block pdsir single-site",
    "seir": "infections ridge parameters",
    "onsets": "removals onsets infections hidden swaps ridge lattice parameters",
    "removals": "removals infections hidden swaps ridge tide",
    "seir-removals": "swaps ridge",
    "outbreak": "removals infections seeds seeds/instead ridge imports rates parameters",
    "no-seeds": "infections",
    "arrivals": "infections arrivals hidden lattice rates",
    "seeds": "arrivals seeds first-case ridge",
    "half-seen": "removals hidden ridge tide parameters",
    "delay": "infections hidden reports report-swaps ridge tide",
    "two-streams": "relay",
    "all-removals": "removals relay",
    "all-removals-late": "seeds",
    "deaths": "onsets swaps ridge lattice",
    "removals-twice": "removals seeds label-swaps ridge",
    "groups": "removals infections order ridge susceptibility parameters",
    "groups-outbreak": "seeds hidden tide between susceptibility rates",
    "groups-onsets": "infections swaps ridge lattice",
    "groups-two-streams": "removals relay seed-groups",
    "groups-removals": "first-case",
    "superspreading": "infectiousness dispersion change-points removals seeds hidden ridge tide",
    "superspreading-groups": "infectiousness/instead infections swaps lattice susceptibility",
    "superspreading-streams": "removals relay",
    "superspreading-removals": "swaps",
    "changes-with-drift": "infections dispersion/instead change-points change-points/instead rates",
    "fixed-means": "tide",
}
SELDOM = {("superspreading", "hidden"), ("fixed-means", "tide")}


def numpy_draws(prior, rng, shape):
    if isinstance(prior, CutOff):
        words = rng.integers(2**32, size=2, dtype=np.uint32)
        return call(lambda key: prior.sample(key, shape[:1]), words, once=True)
    first, second = (getattr(prior, name) for name in type(prior).arg_constraints)
    if isinstance(prior, dist.Gamma):
        return rng.gamma(first, 1 / second, shape)
    if isinstance(prior, dist.BinomialProbs):
        return rng.binomial(second, first, shape).astype(float)
    return (rng.beta if isinstance(prior, dist.Beta) else rng.lognormal)(first, second, shape)


def for_each(function):
    """Row by row, as chains run on a CPU. Under ``vmap`` it would take twice as long to compile."""
    return loop_kernels.preferred_by(lambda *rows: jax.lax.map(lambda row: function(*row), rows))


def model_and_data(setting):
    model, options = SETTINGS[setting]
    usual = {"counts": [0] * 4, "edges": EDGES, "susceptible": 14, "infectious": 2}
    return model, pdsir.Incidence(**usual | options)


@functools.cache
def joint_draws(setting):
    """The problem, and a batch of counts with a position drawn from the posterior of each."""
    model, data = model_and_data(setting)
    with mock.patch("pdsir_jax.model.problem._FEWEST_INTERVALS", 8):  # Less padding runs faster.
        problem, rng = replace(exact_problem(model, data), grid_size=32), np.random.default_rng(0)
    values = {
        n: numpy_draws(p, rng, (REPLICATES, *problem.shape_of_prior(reported(problem)[n])))
        for n, p in problem.priors.items()
    }

    def draw(words, values, lots):
        own, keys = jax.tree.map(jnp.asarray, problem), jax.random.split(words)
        params = with_dynamics(named_params(values, own), own, FromKey(keys[0]))
        outbreak = outbreak_at(keys[1], own, params, EDGES, event=data.event, capacity=CAPACITY)
        in_use = outbreak.infection_times < jnp.inf
        times = [outbreak.infection_times, outbreak.onset_times, outbreak.removal_times]
        timeline = tuple(times[:: 3 - len(problem.stages)])
        infectious = own.infectives.infectious(params, own)
        sizes = (in_use.sum(dtype=jnp.int32), infectious, infectious + own.exposed)
        path = Path(timeline, jnp.zeros(CAPACITY, jnp.int32), *sizes, outbreak.arrived)
        path = path._replace(group=outbreak.group_index)
        if outbreak.infectiousness is not None:
            path = path._replace(log_infectiousness=jnp.log(outbreak.infectiousness))
        if own.delays:
            reports = outbreak.report_times
            path = path._replace(report=jnp.where(reports < jnp.inf, reports, 1.0))
        counts = []
        for stream, own_lots in zip(own.streams, lots, strict=False):
            interval = jnp.searchsorted(EDGES, seen_times(stream, path)) - 1
            chances = stream.chances(params, own.apart)
            counted = own_lots < (
                chances[path.group, interval] if own.by_group else chances[interval]
            )
            labels = jnp.where(path.has_event[stream.event] & counted, interval, UNCOUNTED)
            path = path._replace(**{stream_fields(stream)[0]: labels.astype(jnp.int32)})
            counts.append((labels[:, None] == jnp.arange(len(own.counts))).sum(0, dtype=jnp.int32))
        return counts, position_of(params, path.padded(own.end), own), outbreak.truncated

    keys = rng.integers(2**32, size=(REPLICATES, 2), dtype=np.uint32)
    *drawn, truncated = call(
        for_each(draw), keys, values, rng.random((REPLICATES, 2, CAPACITY)), once=True
    )
    assert not truncated.any()
    return problem, drawn


def arbitrary_averages(problem):
    nodes = np.linspace(0, 1, problem.grid_size + 1)
    dimensions = len(problem.non_centred)
    classes = np.cos(np.arange(dimensions + 1)[:, None] + np.arange(CLASSES))
    hidden = HiddenMoments(
        np.append(np.full(dimensions, -0.3), np.ones(CLASSES + 1)),
        np.hstack([0.05 * (np.eye(dimensions + 1) + 1), 0.6 * classes]),
    )
    phases = np.arange(problem.groups)[:, None] if problem.by_group else 0
    shares = np.exp(np.sin(4 * nodes[1:] + 2 * phases))
    return Adapted(
        slot_time=EDGES[-1] * np.linspace(0, 1, CAPACITY) ** 1.5,
        slot_hazard=np.where(np.arange(CAPACITY) % 4 == 1, 9.0, 1.0),
        tilt=0.6 * np.sin(7 * nodes + phases),
        incidence=1 + 2 * nodes[1:],
        depletion=0.4 * np.cos(5 * nodes[1:] + phases),
        centre=straightened(dict.fromkeys(problem.non_centred, 0.0), problem),
        covariance=0.05 * (np.eye(dimensions) + 1),
        hidden=hidden,
        elasticity=1 + 0.5 * np.sin(np.arange(17) + np.arange(3)[:, None]),
        shares=shares / shares.sum(axis=0) if problem.by_group else None,
    )


def statistics(position, problem):
    params, path, sufficient = position
    force = problem.force(params)
    cases, exposure = piece_statistics(force, path, sufficient)
    parameters = jnp.hstack([x[: len(EDGES) - 1] if x.ndim else x for x in params.values()])
    cases, exposure, rates = (x[: len(EDGES)] for x in (cases, exposure, jnp.exp(force.log_rate)))
    found = [parameters, parameters**2, parameters * path.size, cases, path.removal_times[:2] < 1]
    found += [
        exposure,
        rates * exposure,
        jnp.outer(parameters, parameters)[np.triu_indices(len(parameters), 1)],
    ]
    felt = as_felt(force, path, sufficient).infectious
    found += [jnp.log(jnp.where(path.is_case, felt + 0.1, 1)).sum()]
    if problem.by_group:
        members = path.in_use & (path.group == jnp.arange(problem.groups)[:, None])
        traits = (path.is_case, path.slots < path.infectious, *map(jnp.cos, path.timeline))
        found += [members @ trait.astype(float) for trait in traits]
        found += [path.cases_in(problem.groups) * jnp.log(force.mixing.reach.sum(axis=1))]
    found += [(path.is_later & ~path.is_case) @ jnp.sin(6 * path.infection_times)]
    for part in problem.playing(Dispersion):
        weights, shape = path.in_use * path.infectiousness, part.shape(params, problem)
        traits = (path.in_use, path.slots < 2, path.removal_times < 1.5, path.periods[-1] > 1)
        found += [jnp.sqrt(weights) @ trait for trait in traits]
        found += [(weights**shape).sum(), jnp.sqrt(weights[:2]) * path.size]
    for stream in problem.streams:
        unlabelled = path.has_event[stream.event] & (labels_of(stream, path) == UNCOUNTED)
        seen = seen_times(stream, path)
        found += [(unlabelled * x).sum() for x in (1, seen < problem.end, jnp.sin(3 * seen))]
        found += [(unlabelled & path.is_unlabelled) @ (1 + path.infection_times)]
    for times in path.timeline:
        seen = path.in_use & (times < problem.end)
        found += [(seen * wave(6 * times)).sum() for wave in (jnp.sin, jnp.cos, jnp.abs)]
    for part in (*problem.stages, *problem.delays):
        periods, present = lengths_of(part, path, problem)
        logs = jnp.where(present, jnp.log(periods) - params[part.mean], 0)
        found += [logs.sum(), (logs**2).sum(), logs[:4]]
    return jnp.hstack(found)


@functools.cache
def surveyor(setting):
    """For a batch of positions: their statistics, and their sufficient statistics made afresh."""

    def survey(position):
        own = jax.tree.map(jnp.asarray, joint_draws(setting)[0])
        return statistics(position, own), position_of(*position[:2], own).sufficient

    return functools.partial(call, for_each(survey), once=True)


@functools.cache
def first_statistics(setting):
    _, (_, positions) = joint_draws(setting)
    return surveyor(setting)(positions)[0]


def move_called(name, problem):
    """The catalogue's key for a name in ``MOVES``, and the move."""
    if name in SAMPLERS:
        return ("block", name), moves_of(name, problem)["block"]
    label, _, instead = name.partition("/")
    move = moves_of("auto", problem)[label]
    return (name, uses_of(problem)[label].variant), move.instead if instead else move


def test_every_move_of_the_catalogue_is_tested():
    problems = {name: to_exact(without_priors(*model_and_data(name))) for name in SETTINGS}
    tested = {move_called(n, problems[s])[0] for s, names in MOVES.items() for n in names.split()}
    catalogue = all_moves(problems["plain"])
    others = {(f"{name}/instead", variant) for (name, variant), m in catalogue.items() if m.instead}
    assert tested == {*catalogue, *others}


def marks_of(setting):
    slow = setting not in ("plain", "seir", "onsets", "removals", "outbreak", "no-seeds", "groups")
    return [pytest.mark.xdist_group(setting), *[pytest.mark.slow] * slow]


@pytest.mark.parametrize(
    ("setting", "name"),
    [
        pytest.param(setting, name, marks=marks_of(setting))
        for setting, names in MOVES.items()
        for name in names.split()
    ],
)
def test_move_keeps_the_joint_distribution(setting, name):
    problem, (counts, positions) = joint_draws(setting)
    _, move = move_called(name, problem)

    def run(words, counts, position):
        own = replace(jax.tree.map(jnp.asarray, problem), counts=counts[0])
        own.constants.update(zip([REMOVALS], counts[1:], strict=False))
        adapted = jax.tree.map(jnp.asarray, arbitrary_averages(problem))

        def use(position, key):
            steps = jnp.full(move.step_sizes, 1.1 if name == "tide" else 0.4)  # So that it mirrors.
            return move.kernel(key, position, steps, adapted, own.at(position.params))[0], None

        seldom = name == "first-case" or (name == "seeds" and problem.removal_streams)
        seldom = seldom or (setting, name) in SELDOM
        uses = USES * (5 if seldom else 2 if name == "tide" else 1)
        keys = jax.random.split(key_of_step(words, 0), uses)
        return jax.lax.scan(use, position, keys)[0]

    words = np.random.default_rng(1).integers(2**32, size=(REPLICATES, 2), dtype=np.uint32)
    moved = call(for_each(run), words, counts, positions)

    after, fresh = surveyor(setting)(moved)
    change = after - first_statistics(setting)
    assert (np.abs(change).max(axis=1) > 1e-9).mean() > 0.3, "the move hardly moves"
    scores = change.mean(axis=0) / (change.std(axis=0) / np.sqrt(REPLICATES) + 1e-10)
    assert np.abs(scores).max() < 4.2, scores.round(1)

    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=1e-9), moved.sufficient, fresh)
    changed = {n for n, x in moved.params.items() if not np.array_equal(x, positions.params[n])}
    assert changed == set(move.changes)
    path = moved.path
    assert (np.diff(path.infection_times) >= 0).all()
    for stream in problem.streams:
        labels, before = labels_of(stream, path), labels_of(stream, positions.path)
        intervals = np.searchsorted(EDGES, seen_times(stream, path)) - 1
        np.testing.assert_array_equal(intervals[labels != UNCOUNTED], labels[labels != UNCOUNTED])
        cells = (
            np.sort(np.where(own == UNCOUNTED, own, own + 100 * (0 if group is None else group)))
            for own, group in ((labels, path.group), (before, positions.path.group))
        )
        np.testing.assert_array_equal(*cells)
