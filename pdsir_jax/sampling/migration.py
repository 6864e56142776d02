"""Checkpoints of format 1, which went by position and by the fields of that release's state."""

import re

import numpy as np

from pdsir_jax.model.parameters import reported
from pdsir_jax.model.problem import Problem

_RENAMED = {
    r"state\.position\.path\.interval": "path/count",
    r"state\.position\.path\.([a-z]+)(_times)?": r"path/\1",
    r"state\.tuning\.log_steps\['(\w+)'\]": r"tuning/step/\1",
    r"state\.tuning\.(\w+)\['(\w+)'\]": r"tuning/\1/\2",
    r"state\.tuning\.guide\.(slot_)?(\w+)": r"tuning/guide/\2",
    r"state\.iteration": "iteration",
}
_COORDINATES = ("mean_latent_period", "mean_period", "latent_shape", "shape", "reporting")
_COLUMNS = (
    "beta",
    "lam",
    "R0",
    "mean_period",
    "latent_lam",
    "mean_latent_period",
    *_COORDINATES[2:],
)


def from_format_1(old: dict[str, np.ndarray], problem: Problem) -> dict[str, np.ndarray]:
    new = {}
    for name, array in old.items():
        for pattern, replacement in _RENAMED.items():
            name = re.sub(f"^{pattern}$", replacement, name)
        new[name] = array
    names, log_beta = reported(problem), old["state.position.params.log_beta"]
    chains, segments = log_beta.shape
    rates = log_beta + np.log(problem.susceptible)
    new["unknown/contact_rate"] = rates if segments > 1 else rates[:, 0]
    coordinates = (f"unknown/{name}" for name in _COORDINATES if name in names)
    new |= zip(coordinates, old["state.position.params.coordinates"].T, strict=True)
    new["path/infectious"] = np.full(chains, problem.infectious)
    new["path/initial"] = np.full(chains, problem.initial)
    if old["acceptance"].ndim:
        moves = sorted(name.split("/")[2] for name in new if name.startswith("tuning/repeats/"))
        new |= zip((f"acceptance/{move}" for move in moves), old["acceptance"], strict=True)
    for key in {"draws", "path_values"} & set(old):
        column = 0
        for name in (*filter(names.__contains__, _COLUMNS), "infected"):
            size = segments if name in ("beta", "R0") else 1
            values, column = old[key][..., column : column + size], column + size
            new[f"{key}/{name}"] = values if size > 1 else values[..., 0]
    return new
