"""The public surface as plain data. `python -m tests.release.surface` prints it, for a release."""

import argparse
import dataclasses
import inspect
import json
import typing
from unittest import mock

import pdsir_jax as pdsir
from pdsir_jax.cli.main import main

MODEL_FIELDS = {"infectious_period", "latent_period", "priors", "change_points", "reporting"}
MODEL_FIELDS |= {"drift", "reversion", "noise", "imports", "removal_reporting", "delay"}
MODEL_FIELDS |= {"contacts", "between"}
# Where the docs promise only some members of a class.
PROMISED = {
    "kernels.State": {"parameters", "iteration"},
    "kernels.Info": {"overflowed"},
    "numpyro.EpidemicNUTS": {"init", "sample", "model", "sample_field", "postprocess_fn"},
    "SIR": MODEL_FIELDS,
    "SEIR": MODEL_FIELDS,
}


def arguments_of(function):
    """Each argument's name, kind and default, in order."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members_of(name, kind):
    names = set(dir(kind)) - set(dir(Exception))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(n for n in names & PROMISED.get(name, names) if not n.startswith("_"))


def python_surface():
    """The arguments of every public callable, and ``None`` for every other public name."""
    found = {name: getattr(pdsir, name) for name in pdsir.__all__}
    for module in ("kernels", "numpyro"):
        inner = found.pop(module)
        found |= {f"{module}.{name}": getattr(inner, name) for name in inner.__all__}
    for name, method in {"Bands": pdsir.Fit.bands, "Forecast": pdsir.Fit.forecast}.items():
        found[name] = typing.get_type_hints(method)["return"]
    surface = {}
    for name, thing in found.items():
        is_class = inspect.isclass(thing)
        opaque = is_class and (issubclass(thing, Exception) or name.startswith("kernels."))
        surface[name] = None if opaque else arguments_of(thing)
        for member in members_of(name, thing) if is_class else ():
            method = getattr(thing, member, None)
            surface[f"{name}.{member}"] = (
                arguments_of(method) if inspect.isfunction(method) else None
            )
    return surface


def command_surface():
    """For each flag of each command: how many values it takes, their choices, and if it must be."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        main([])
    parser = parse.call_args.args[0]
    (commands,) = (a.choices for a in parser._actions if isinstance(a.choices, dict))
    return {
        f"{name} {flag}": [action.nargs, list(action.choices or []), action.required]
        for name, command in ({"pdsir": parser} | commands).items()
        for action in command._actions
        for flag in action.option_strings or [action.metavar]
    }


if __name__ == "__main__":
    rows = (python_surface() | command_surface()).items()
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in rows) + "\n}")
