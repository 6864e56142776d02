"""A run as the named arrays of a checkpoint. docs/reference/studies.md lists the names.

The unknowns, the path and the draws must all be there. Tuning that is absent or of another shape
starts afresh, which is as exact, so a later release is free to change its moves.
"""

from dataclasses import replace
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from pdsir_jax.engines.exact.state import HiddenMoments
from pdsir_jax.kernels import State
from pdsir_jax.model.parameters import reported
from pdsir_jax.sampling.legs import INFECTED, chained, stacked
from pdsir_jax.sampling.migration import from_format_1
from pdsir_jax.sampling.run import KeptPath, Run

_COUNTERS = ("warmup_goal", "goal", "limit", "thin", "stride", "warmed", "sampled", "finished")


def _stored_names(state: Any) -> State:
    """The state with each array's name in its place."""
    (params, path, _), tuning = state.position, state.tuning
    events = ("infection", "onset", "removal")[:: 4 - len(path.timeline)]
    path = path._replace(
        timeline=tuple(f"path/{event}" for event in events),
        interval="path/count",
        size="path/size",
        infectious="path/infectious",
        initial="path/initial",
        arrived=None if path.arrived is None else "path/imported",
        report=None if path.report is None else "path/report",
        removal_interval=None if path.removal_interval is None else "path/removal_count",
        group=None if path.group is None else "path/group",
    )
    adapted = tuning.adapted._replace(
        slot_time="tuning/guide/time",
        slot_hazard="tuning/guide/hazard",
        tilt="tuning/guide/tilt",
        incidence="tuning/guide/incidence",
        depletion="tuning/guide/depletion",
        centre="tuning/guide/centre",
        covariance="tuning/guide/covariance",
        elasticity=None if tuning.adapted.elasticity is None else "tuning/guide/elasticity",
        shares=None if tuning.adapted.shares is None else "tuning/guide/shares",
        hidden=tuning.adapted.hidden
        and HiddenMoments("tuning/guide/crowd", "tuning/guide/crowd_covariance"),  # type: ignore[arg-type]
    )
    steps, repeats, progress = (
        {move: f"tuning/{kind}/{move}" for move in tuning.repeats}
        for kind in ("step", "repeats", "progress")
    )
    tuning = tuning._replace(log_steps=steps, repeats=repeats, progress=progress, adapted=adapted)
    position = state.position._replace(params={n: f"unknown/{n}" for n in params}, path=path)
    return replace(state, position=position, tuning=tuning, problem=None, iteration="iteration")


def _flat(state: Any) -> dict[str, Any]:
    names, leaves = map(jax.tree.leaves, (_stored_names(state), replace(state, problem=None)))
    return dict(zip(names, leaves, strict=True))


def snapshot(run: Run) -> dict[str, Any]:
    arrays = {name: getattr(run, name) for name in _COUNTERS}
    arrays |= stacked([_flat(state) for state in run.states])
    folders = {"acceptance": run.acceptance, "draws": chained(run.draws, 1) if run.draws else {}}
    if run.paths:
        arrays["path_sizes"] = [path.times.shape[1] for path in run.paths]
        arrays["path_times"] = np.concatenate([path.times for path in run.paths], axis=1)
        arrays["path_iterations"] = [path.iteration for path in run.paths]
        folders["path_values"] = stacked([path.values for path in run.paths])
    return arrays | {f"{key}/{n}": x for key, folder in folders.items() for n, x in folder.items()}


def restore(arrays: dict[str, np.ndarray], version: int, fresh: Run) -> Run:
    """The run again. ``fresh`` is one of the same problem that has made no step."""
    template = fresh.states[0]
    if version == 1:
        arrays = from_format_1(arrays, template.problem)
    first, capacity = _flat(template), arrays["path/count"].shape[-1]
    by_slot = ("tuning/guide/time", "tuning/guide/hazard")

    def stored(name: str) -> np.ndarray:
        shape = (
            fresh.settings.num_chains,
            *((capacity,) if name in by_slot else first[name].shape),
        )
        if name.startswith("tuning/") and np.shape(arrays.get(name, [[]])) != shape:
            anew = np.resize(first[name], shape)
            return np.sort(anew) if name == "tuning/guide/time" else anew
        return arrays[name]

    def folder(key: str) -> dict[str, Any]:
        return {name: arrays[f"{key}/{name}"] for name in (*reported(template.problem), INFECTED)}

    chains = jax.tree.map(stored, _stored_names(template))
    states = tuple(
        replace(jax.tree.map(itemgetter(chain), chains), problem=template.problem)
        for chain in range(fresh.settings.num_chains)
    )
    run = replace(fresh, states=states, **{name: arrays[name].item() for name in _COUNTERS})
    if run.sampled:
        totals = {m: arrays.get(f"acceptance/{m}", np.zeros(2)) for m in template.tuning.repeats}
        run = replace(run, draws=(folder("draws"),), acceptance=totals)
    if "path_sizes" in arrays:
        times = np.split(arrays["path_times"], np.cumsum(arrays["path_sizes"])[:-1], axis=1)
        values = (jax.tree.map(itemgetter(k), folder("path_values")) for k in range(len(times)))
        iterations = arrays["path_iterations"].tolist()
        run = replace(run, paths=tuple(map(KeptPath, iterations, times, values)))
    return run
