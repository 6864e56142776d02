"""Figures 1 and 2: the infection rates of SIR and PD-SIR, and their trajectories."""

import jax
import numpy as np
import pandas as pd

import pdsir_jax as pdsir
from experiments.common import KEY, compartments, options, panels, save
from experiments.random_paths import pdsir_paths
from pdsir_jax.engines.exact.problem import exact_problem


def plot_rates(axes) -> None:
    edges, times = np.array([0, 0.2, 0.4, 0.6]), np.linspace(0, 0.6, 601)
    population = {"susceptible": 10, "infectious": 2}
    for key in jax.random.split(KEY, 20):  # Many such outbreaks die out at once.
        outbreak = pdsir.simulate(
            key, pdsir.SIR(), {"beta": 1, "lam": 3}, edges=edges, **population
        )
        if outbreak.counts.all():
            break
    events = outbreak.infection_times, outbreak.removal_times
    axes.step(times, compartments(*events, **population, times=times)["I"], "k--", label="SIR")
    frozen = compartments(*events, **population, times=edges[:-1])["I"]
    axes.stairs(frozen, edges, baseline=None, color="k", lw=2, label="PD-SIR")
    for moments, colour in zip(events, ("C3", "C0"), strict=True):
        seen = moments[(moments > 0) & (moments < 0.6)]
        axes.plot(seen, np.zeros(len(seen)), "|", color=colour)
    axes.set(xlabel="time", ylabel="beta I(t)", title="Infection rate")
    axes.legend(frameon=False, fontsize=8, loc="lower right", bbox_to_anchor=(1, 0.08))


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv)
    figure, (first, *others) = panels(5, width=2.3)
    plot_rates(first)
    model, truth = pdsir.SIR(), {"beta": 0.003, "lam": 1.0}
    population, times = {"susceptible": 1000, "infectious": 10}, np.linspace(0, 6, 600)
    outbreak = pdsir.simulate(KEY, model, truth, edges=[0, 6], **population)
    true = compartments(outbreak.infection_times, outbreak.removal_times, **population, times=times)
    gaps = {}
    for axes, intervals in zip(others, (5, 10) if args.quick else (5, 10, 50, 1000), strict=False):
        edges = np.linspace(0, 6, intervals + 1)
        counts = np.histogram(outbreak.infection_times[10:], edges)[0]
        problem = exact_problem(model, pdsir.Incidence(counts, edges, **population))
        paths = pdsir_paths(problem, truth, 1, 1024, np.random.default_rng(intervals))[1]
        events = [t[0, : paths.size[0]] for t in paths.timeline]
        surrogate = compartments(*events, **population, times=times)
        for name, colour in zip("SIR", ("C3", "C2", "C0"), strict=True):
            axes.plot(times, surrogate[name], color="0.6", lw=2.5)
            axes.plot(times, true[name], color=colour, lw=1, label=name)
        axes.set(title=f"K = {intervals}", xlabel="time")
        gaps[intervals] = {
            f"largest gap in {n}": np.abs(surrogate[n] - true[n]).max() for n in "SI"
        }
    others[0].legend(frameon=False, fontsize=8, loc="center right")
    return save(args, "surrogate", pd.DataFrame(gaps).T, figure)


if __name__ == "__main__":
    main()
