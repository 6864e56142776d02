"""The reproduction numbers of the kept paths over time, without any noise."""

import numpy as np

from pdsir_jax.engines.exact.history.kept_paths import KeptPaths

# In matrices times the cube of their size: about 2,000 matrices of the most groups.
_MOST_WORK, _FEWEST_PATHS = 4e9, 39


def undepleted(paths: KeptPaths, times: np.ndarray) -> np.ndarray:
    """R0 by ``(path, time)``."""
    pieces = np.searchsorted(paths.trend.breaks, times, side="right")
    return np.exp(paths.trend.force.log_rate[:, pieces]) * paths.mean_period[:, None]


def overall(paths: KeptPaths, times: np.ndarray) -> np.ndarray:
    """R(t) of several groups together, by ``(path, time)``: a spectral radius.

    Many groups that hardly meet make it slow, and then a sample of the paths stands for all.
    """
    basic, found, work = undepleted(paths, times), [], 0
    for path in np.random.default_rng(0).permutation(paths.size):
        radii, slow = paths.mixing.radii(path, paths.cases_by(times, slice(path, path + 1))[0])
        found.append(basic[path] * radii)
        work += slow * paths.mixing.groups**3
        if work > _MOST_WORK and len(found) >= _FEWEST_PATHS:
            break
    return np.array(found)


def left_at(paths: KeptPaths, time: float) -> np.ndarray:
    """R(t) over R0 for several groups together, in every path."""
    cases = paths.cases_by(np.array([time]))
    return np.concatenate([paths.mixing.radii(path, own)[0] for path, own in enumerate(cases)])
