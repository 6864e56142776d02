"""Warnings for fits in which the approximation should not be trusted."""

import numpy as np
import xarray as xr

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.approximate.cells import CellProblem
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.derived import mean_age

# From the comparison with the exact engine in docs/internals/approximate-engine.md.
FEWEST_CASES, FEWEST_PER_GENERATION = 200, 10


def limit_warnings(
    problem: CellProblem, model: Model, data: Incidence, posterior: xr.Dataset
) -> list[str]:
    *latent, infectious = (float(posterior[stage.mean].median()) for stage in problem.stages)
    stage = problem.stages[-1]
    shape = stage.family.shape or float(posterior[stage.shape].median())
    generation = sum(latent) + infectious * float(mean_age(stage.family, shape))
    return _too_few(problem, data, generation) + _too_coarse(problem, generation)


def _too_few(problem: CellProblem, data: Incidence, generation: float) -> list[str]:
    """Counts are small if they are few in all, or if the usual case had few in its generation."""
    counts = data.pooled.filled_counts
    crowds = counts * generation / np.diff(data.edges)
    usual = float(np.average(crowds, weights=counts)) if data.total else 0.0
    groups = len(data.groups or [None])
    if data.total >= FEWEST_CASES and usual >= FEWEST_PER_GENERATION * groups**0.5:
        return []
    instead = "Use" if problem.thins else "Without the pieces of surveillance, you can use"
    return [
        f"These counts are small for the approximate engine: {data.total:,} in all, and about "
        f"{usual:,.0f} in a generation. Its estimates may then be off by a fifth of a standard "
        f'deviation or more. {instead} the exact engine, engine="exact" (--engine exact).'
    ]


def _too_coarse(problem: CellProblem, generation: float) -> list[str]:
    width = float(np.max(problem.widths))
    if width <= 2 * problem.longest_cell * generation:
        return []
    return [
        f"The approximate engine cut time into cells of {width:.3g}, which is long beside the "
        f"fitted generation time of {generation:.3g}, so R may be biased. Centre the prior on the "
        'mean period nearer to that, fit a shorter span, or use engine="exact" (--engine exact).'
    ]
