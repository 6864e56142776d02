"""A model as plain data, for saved fits and checkpoints."""

import contextlib
import inspect
import math
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from pdsir_jax.model.arguments import NUMBERS_OR_PRIORS, REMOVAL_REPORTING
from pdsir_jax.model.compartments import SEIR, SIR, Model
from pdsir_jax.model.contacts import describe_contacts, rebuild_contacts
from pdsir_jax.model.parts.change_points import CHANGE_POINTS
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.periods import BUILT_IN, PeriodFamily, law_values
from pdsir_jax.model.priors import StoredPrior, check_prior, describe_prior, parse_prior
from pdsir_jax.runtime.checks import InputError

# The entry about the user's families. Without any, or in format 1, there is none.
OWN_FAMILIES = "own_families"
_PLAIN = ("incubation", "stated_generation_time", "feedback")
_CONTAINERS = {kind.__name__: kind for kind in (tuple, list, dict)}


def describe_model(model: Model, *, notes: bool = False) -> dict[str, Any]:
    """``notes`` adds what no posterior depends on, and checkpoints therefore do not compare."""

    def plain(value: Any) -> Any:
        return value if isinstance(value, float) else describe_prior(value, exact=True)

    own = [_describe_family(family) for family in model.all_families.values()]
    named = [[type(f).__name__, plain(f.shape)] for f in model.all_families.values()]
    stated = {n: plain(x) for n, x in model.numbers_or_priors.items() if n in NUMBERS_OR_PRIORS}
    # What format 1 lacks is left out unless it is used, so that its checkpoints still match.
    if stated[REMOVAL_REPORTING.name] == 1:
        del stated[REMOVAL_REPORTING.name]
    stages = len(model.stages)
    return {
        "periods": named[:stages],
        "priors": {name: plain(prior) for name, prior in model.priors.items()},
        "change_points": [plain(time) for time in model.change_points],
        **{
            name: getattr(model, name)
            for name in _PLAIN[: None if notes else 1]
            if getattr(model, name)
        },
        **stated,
        **({"delays": named[stages:]} if model.delay else {}),
        **({} if model.contacts is None else {"contacts": describe_contacts(model.contacts)}),
        **({"batches": model.batches} if model.batches else {}),
        **({OWN_FAMILIES: own} if any(own) else {}),
    }


def rebuild_model(description: dict[str, Any]) -> Model:
    """The model again. A prior or family that this process cannot build keeps its name."""
    stages, named = (
        len(description["periods"]),
        description["periods"] + description.get("delays", []),
    )
    own = description.get(OWN_FAMILIES, [None] * len(named))
    periods = [
        _rebuild_family(name, _number_or_prior(shape), details)
        for (name, shape), details in zip(named, own, strict=True)
    ]
    kind: Any = SIR if stages == 1 else SEIR
    return kind(
        *periods[:stages],
        delay=next(iter(periods[stages:]), None),
        priors={name: _number_or_prior(text, name) for name, text in description["priors"].items()},
        change_points=[
            _number_or_prior(x, CHANGE_POINTS.name) for x in description["change_points"]
        ],
        **{name: description.get(name) for name in _PLAIN},
        batches=description.get("batches", False),
        contacts=description.get("contacts") and rebuild_contacts(description["contacts"]),
        **{n: _number_or_prior(x) for n, x in description.items() if n in NUMBERS_OR_PRIORS},
    )


def _number_or_prior(value: float | str, name: str = "") -> float | dist.Distribution | StoredPrior:
    if not isinstance(value, str):
        return value
    try:
        prior = parse_prior(value)
        size, whole = math.prod(prior.batch_shape), prior.support.is_discrete
        whole, signed = whole and name == INFECTIOUS.name, name == CHANGE_POINTS.name
        check_prior("a stored fit", prior, size=size, whole=whole, signed=signed)
        return prior
    except InputError:  # Also for a prior that only an earlier release accepted.
        return StoredPrior(value)


def _describe_family(family: PeriodFamily) -> dict[str, Any] | None:
    kind = type(family)
    if kind in BUILT_IN:
        return None
    if isinstance(family, _UndefinedFamily):
        return family.details
    attributes = {}
    for name in vars(family).keys() - {"shape"}:
        with contextlib.suppress(TypeError):  # If the law needs it, the values will not match.
            attributes[name] = _encode(vars(family)[name])
    place = {"module": kind.__module__, "qualname": kind.__qualname__}
    return place | {"attributes": attributes, "values": _values(family)}


def _rebuild_family(name: str, shape: Any, details: dict[str, Any] | None) -> PeriodFamily:
    """Look among the classes that are defined already: a file never gets a module imported."""
    classes = [PeriodFamily]
    for known in classes:  # The latest definition of a name comes first.
        classes += [kind for kind in known.__subclasses__()[::-1] if kind is not _UndefinedFamily]
    classes = [kind for kind in classes if kind.__name__ == name]
    built_in = [kind for kind in classes if kind in BUILT_IN]
    if details:
        attributes = {key: _decode(*value) for key, value in details["attributes"].items()}
        place = details["module"], details["qualname"]
        classes.sort(key=lambda kind: (kind.__module__, kind.__qualname__) != place)
        for kind in classes:
            family = _instance(kind, shape, attributes)
            if kind not in built_in and _agree(_values(family), details["values"]):
                return family
    elif built_in:
        return _instance(built_in[0], shape, {})
    elif classes:
        # Format 1 has the name and the shape alone, so these must leave no doubt.
        families = [_instance(kind, shape, {}) for kind in classes]
        values = [_values(family) for family in families]
        plain = all(len(inspect.signature(kind).parameters) <= 1 for kind in classes)
        if plain and all(_agree(each, values[0]) for each in values):
            return families[0]
    return _instance(type(name, (_UndefinedFamily,), {}), shape, {"details": details})


def _instance(kind: type[PeriodFamily], shape: Any, attributes: dict[str, Any]) -> PeriodFamily:
    family = object.__new__(kind)
    vars(family).update(attributes, shape=shape)
    return family


def _values(family: PeriodFamily) -> list[float] | None:
    """The values of its law, rounded so that they are the same on every machine."""
    try:
        with jax.enable_x64(True):
            values = np.asarray(jax.jit(lambda: law_values(family))())
    except Exception:  # A class that merely shares the name may fail in any way.
        return None
    return (np.round(np.arcsinh(values), 6) + 0.0).ravel().tolist()


def _agree(values: list[float] | None, others: list[float] | None) -> bool:
    return bool(values and others and np.allclose(values, others, 0, 2e-6, equal_nan=True))


def _encode(value: Any) -> list[Any]:
    """Plain data as its type's name and its content, both fit for JSON."""
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype.kind in "biuf":
        return [value.dtype.name, value.tolist()]
    if type(value) in _CONTAINERS.values():
        items = value.items() if isinstance(value, dict) else value
        return [type(value).__name__, [_encode(item) for item in items]]
    if value is None or type(value) in (bool, int, float, str):
        return [None, value]
    raise TypeError(type(value))


def _decode(kind: str | None, content: Any) -> Any:
    if kind in _CONTAINERS:
        return _CONTAINERS[kind](_decode(*item) for item in content)
    return np.array(content, kind)[()] if kind else content


class _UndefinedFamily(PeriodFamily):
    details: dict[str, Any] | None
    as_key = PeriodFamily.without_prior  # Whatever needs no law, such as bands, still works.

    def unit(self, shape: Any) -> dist.Distribution:
        name = type(self).__name__
        origin = f" of the module {self.details['module']}" if self.details else ""
        raise InputError(
            f"This fit uses the period family {name}{origin}, which could not be rebuilt as it "
            "was. Define or import that class, unchanged, before loading the fit, or give the "
            "model again with dataclasses.replace(fit, model=model)."
        )
