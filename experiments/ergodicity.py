"""The appendix: each inequality of the ergodicity proof, checked as printed on random input."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gammaln

import pdsir_jax as pdsir
from experiments.common import PAPER_DATA, PAPER_MODEL, options, save
from experiments.random_paths import pdsir_paths
from pdsir_jax.engines.exact.likelihood import position_of
from pdsir_jax.engines.exact.moves.pdsir import log_proposal_density
from pdsir_jax.engines.exact.path import in_order
from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.engines.exact.proposals.rates import cases_and_exposure
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.runtime.compiling import call

SMALL_DATA = pdsir.Incidence([3, 5, 2, 0], [0, 1, 2, 3, 5], 15, 2)
ROUNDING = 1e-9


def log_gamma(x, shape, rate):
    return stats.gamma.logpdf(x, shape, scale=1 / rate)


def _evaluate(params, paths, rates, problem):
    def one(path, rates):
        log_q = log_proposal_density(rates, path, path.in_use, problem)
        position = position_of(params, in_order(path, path.in_use, problem.end), problem)
        # The paper's likelihood has beta for each infection, where ours has beta S(0).
        log_l = log_terms(position, problem, problem.transmission)
        log_l -= path.cases * jnp.log(problem.susceptible)
        exposure = cases_and_exposure(position, problem)[1]
        return log_q, log_l, problem.susceptible * exposure

    return jax.vmap(one)(paths, rates)


def on_paths(data: pdsir.Incidence, typical_beta: float, rounds: int, rng) -> dict:
    """Propositions 1 and 2, with the paper's priors, at random parameters and feasible paths."""
    problem, end = exact_problem(PAPER_MODEL, data), data.edges[-1]
    people, infected = data.susceptible + data.infectious, data.total + data.infectious
    found = []
    for beta, lam in rng.lognormal(np.log([typical_beta, 0.7]), 1, (rounds, 2)):
        params, paths, rates = pdsir_paths(
            problem, {"beta": beta, "lam": lam}, 100, infected + 1, rng
        )
        log_q, log_l, exposure = call(_evaluate, params, paths, rates, problem, once=True)
        infections, removals = (times[:, :infected] for times in paths.timeline)
        powers = ((np.minimum(removals, end) - infections) ** 2).sum(axis=1)
        log_k_r = -beta * people * (data.counts @ np.diff(data.edges)) - data.total * np.log(people)
        shape = 0.01 + data.total
        log_k_theta = min(
            log_gamma(beta, shape, 1), log_gamma(beta, shape, 1 + people * infected * end)
        )
        log_k_theta += min(
            log_gamma(lam, 0.01 + infected, 1), log_gamma(lam, 0.01, 1 + infected * end**2)
        )
        conditional = log_gamma(beta, shape, 1 + exposure)
        conditional += log_gamma(lam, 0.01 + (removals <= end).sum(axis=1), 1 + powers)
        holds = {
            "Proposition 1: k_r <= q / L": log_k_r <= log_q - log_l,
            "Proposition 2: k_theta <= full conditional": log_k_theta <= conditional,
            "Their proofs: 1 <= I(t) for all t": removals.max(axis=1) > end,
        }
        found.append(pd.DataFrame(holds)[np.isfinite(log_l)])
    return dict(pd.concat(found).items())


def on_gamma_densities(size: int, rng) -> dict:
    """Lemmas 1 and 2 and the steps of their proofs. A is whole, as where they are applied."""
    a, b, B = rng.lognormal(0, 1.5, (3, size))
    A = rng.integers(1, 30, size)
    x = rng.lognormal(np.log((a + A / 2) / (b + B / 2)), 1.5)
    alpha, beta = A * rng.random(size), B * rng.random(size)
    geometric_mean = np.exp((gammaln(a + A) - gammaln(a)) / A)
    x_a, x_aA = (shape / B * np.log1p(B / b) for shape in (a, a + A))
    x_b, x_bB = geometric_mean / b, geometric_mean / (b + B)
    neither, more_shape, more_rate = (
        log_gamma(x, a, b),
        log_gamma(x, a + A, b),
        log_gamma(x, a, b + B),
    )
    least = np.minimum(more_shape, more_rate)
    anywhere = np.min(
        [log_gamma(x, a + alpha, b + beta), neither, log_gamma(x, a + A, b + B)], axis=0
    )
    return {
        "Lemma 1: the density, a^b x^(a-1) exp(-ab) / Gamma(a)": np.isclose(
            b * np.log(a) - gammaln(a) + (a - 1) * np.log(x) - a * b, neither
        ),
        "Lemma 1: the bound over the rate": np.where(x < x_a, neither, more_rate)
        <= log_gamma(x, a, b + beta) + ROUNDING,
        "Lemma 1: the bound over the shape": np.where(x > x_b, neither, more_shape)
        <= log_gamma(x, a + alpha, b) + ROUNDING,
        "Lemma 2: the least is at (A, 0) or (0, B)": least <= anywhere + ROUNDING,
        "Lemma 2: its first case": (more_shape <= least)[(x < x_a) | (x < np.maximum(x_aA, x_b))],
        "Lemma 2: its second case": (more_rate <= least)[(x_aA < x) | (np.minimum(x_a, x_bB) < x)],
        "Its proof: x_a <= x_b and x_(b+B) <= x_(a+A)": (x_a <= x_b + ROUNDING) & (x_bB <= x_aA),
        "Its proof: B / b <= log(1 + B / b)": B / b <= np.log1p(B / b),
        "In its place: B / (b + B) <= log(1 + B / b)": B / (b + B) <= np.log1p(B / b),
    }


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv, rounds=(200, 5))
    rng = np.random.default_rng(0)
    checks = [
        on_paths(SMALL_DATA, 0.1, args.rounds, rng),
        on_gamma_densities(500 * args.rounds, rng),
    ]
    if not args.quick:
        checks.append(on_paths(PAPER_DATA, 0.002, args.rounds, rng))
    rows = [
        (name, len(holds), int((~holds).sum())) for found in checks for name, holds in found.items()
    ]
    table = (
        pd.DataFrame(rows, columns=["claim", "checked", "failed"])
        .groupby("claim", sort=False)
        .sum()
    )
    return save(args, "ergodicity", table)


if __name__ == "__main__":
    main()
