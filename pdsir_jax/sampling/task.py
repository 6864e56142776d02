"""One data set to fit: its engine, its key, its checkpoint, and how far it has come."""

import os
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from pdsir_jax.data.description import describe_data
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines import NAMES, engine_class
from pdsir_jax.engines.engine import AnyEngine, Arrays, Diagnostics, RefusalError
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.description import describe_model
from pdsir_jax.model.parameters import check_named_values
from pdsir_jax.results.diagnostics import shortfall
from pdsir_jax.runtime import loop_kernels
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.compiling import call
from pdsir_jax.runtime.keys import derive, key_of_step
from pdsir_jax.sampling.checkpoints import Checkpoint, prior_numbers
from pdsir_jax.sampling.run import Run
from pdsir_jax.sampling.schedule import Schedule, first_schedule
from pdsir_jax.sampling.settings import Settings

NO_START = (
    "No starting point with a finite likelihood was found. Check that the priors suit the data's "
    "unit of time."
)
OUT_OF_RANGE = (
    "A parameter left the range of floating point: the data say little, and a prior has very heavy "
    "tails. Use a prior such as LogNormal on R0 and on mean_period."
)


class Review(NamedTuple):
    """What is known of chains that have ended. ``summary`` is that of a batch's ``Source``."""

    diagnostics: Diagnostics
    counts: Arrays
    summary: Any = None


@dataclass
class Task:
    """``run`` is only ever replaced whole, so that Ctrl-C finds it consistent.

    Attributes:
        words: Those of the fit's key.
        first_engine: The engine with which it starts. A run may go on with a larger one.
        inputs, notes, review: In a batch whose data are made on the device: what they are made
            from, what was noted of them, and what was found at the end in place of a ``run``.
    """

    words: np.ndarray
    first_engine: AnyEngine
    settings: Settings
    init: dict[str, Any] | None = None
    checkpoint: Checkpoint | None = None
    run: Run | None = None
    error: str | None = None
    timings: dict[str, float] = field(
        default_factory=lambda: {"compile": 0.0, "warmup": 0.0, "sampling": 0.0}
    )
    inputs: Any = None
    notes: Any = None
    review: Review | None = None

    @property
    def engine(self) -> AnyEngine:
        return self.run.engine if self.run else self.first_engine

    @property
    def schedule(self) -> Schedule:
        return self.run.schedule if self.run else first_schedule(self.settings, self.engine.needs)

    @property
    def bucket(self) -> Any:
        """Tasks with equal buckets share their compiled programs."""
        leaves, tree = jax.tree.flatten(self.first_engine)
        return tree, tuple(np.shape(leaf) for leaf in leaves)

    @property
    def has_ended(self) -> bool:
        return bool(self.error or (self.run and self.run.finished))

    def is_converged(self, review: Review) -> bool:
        short = shortfall(review.diagnostics, self.settings.least_ess)
        return not short and not self.engine.objections(review.counts)

    def begun(self, shared: Any, states: tuple[Any, ...]) -> Run:
        return Run(**vars(self.schedule), engine=self.engine, shared=shared, states=states)

    def resume(self, *, once: bool) -> None:
        """Take up the run that the checkpoint holds, if there is one."""
        if not self.checkpoint or not (arrays := self.checkpoint.read()):
            return
        engine, once = self.engine, once and self.engine.starts_quickly
        shared = call(prepare, engine, once=once)
        fresh, _ = call(start, engine, shared, derive(self.words, 0, 0), self.init, once=once)
        try:
            arrays = engine.migrated(arrays, self.checkpoint.version, fresh)
            self.run = self.begun(shared, (fresh,)).restored(arrays)
        except (KeyError, ValueError) as error:
            raise self.checkpoint.damaged() from error

    def enlarge(self, factor: float, *, many: bool) -> None:
        """After an overflow, go on from the run so far with longer arrays, or fail."""
        try:
            engine = self.engine.enlarged(factor, many=many)
        except InputError as error:
            self.error = str(error)
            return
        if self.run is None:
            self.first_engine = engine
            return
        states = tuple(call(resized, engine, state, once=True) for state in self.run.states)
        self.run = replace(self.run, engine=engine, states=states)

    def charge(self, schedule: Schedule | None, compiling: float, running: float) -> None:
        """Count the seconds of work that began at this point of its schedule."""
        self.timings["compile"] += compiling
        self.timings["sampling" if schedule and not schedule.warming else "warmup"] += running

    def save(self, *, force: bool = False) -> None:
        if self.checkpoint and self.run and (force or self.run.finished or self.checkpoint.due):
            self.checkpoint.write(self.run.saved())


@partial(loop_kernels.preferred_by, when=lambda engine: not engine.starts_quickly)
def prepare(engine: AnyEngine) -> Any:
    return engine.prepare()


def start(engine: AnyEngine, shared: Any, words: Array, init: Any) -> tuple[Any, Array]:
    return engine.start(key_of_step(words, 0), shared, init)


def resized(engine: AnyEngine, state: Any) -> Any:
    return engine.resized(state)


def make_task(
    words: np.ndarray,
    model: Model,
    data: Incidence,
    settings: Settings,
    *,
    init: dict[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    many: bool = False,
    like: Task | None = None,
) -> Task:
    """Check the input, and set up an engine. :meth:`Engine.set_up` explains the last two."""
    engine = _set_up(model, data, settings, many, like.first_engine if like else None)
    values = None if init is None else check_named_values(engine.problem, init, "init")
    task = Task(words, engine, settings, values)
    if checkpoint is not None:
        more = {"data": describe_data(data) | {"notes": None}, "init": as_lists(init)}
        task.checkpoint = Checkpoint(checkpoint, describe(task, model) | more)
    return task


def _set_up(
    model: Model, data: Incidence, settings: Settings, many: bool, like: AnyEngine | None
) -> AnyEngine:
    """The engine that was asked for or, under ``"auto"``, the first that takes the input."""
    names = [like.name] if like else NAMES if settings.engine == "auto" else [settings.engine]
    refusals = []
    for name in names:
        kind, options = engine_class(name), settings.engine_options
        try:
            if foreign := [option for option in options if option not in kind.options]:
                raise RefusalError(f"The {name} engine has no option {foreign[0]}. Drop it.")
            if reason := kind.refusal(model, data):
                raise RefusalError(reason)
            return kind.set_up(model, data, like=like, many=many, **options)
        except RefusalError as refusal:
            refusals.append(str(refusal))
    raise InputError(" ".join(refusals))


def describe(task: Task, model: Model) -> dict[str, Any]:
    """What, besides the data, a checkpoint must have been made with."""
    return asdict(task.settings) | {
        "engine": task.engine.name,
        "key": task.words.tolist(),
        "model": [describe_model(model), prior_numbers(task.engine.problem.priors)],
    }


def as_lists(values: Any) -> Any:
    return values and {name: np.asarray(x, float).tolist() for name, x in values.items()}
