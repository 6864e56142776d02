"""Fits as NetCDF files that ArviZ opens. Nothing in a file is ever run as code."""

import json
import os
from typing import Any

import numpy as np
import xarray as xr

from pdsir_jax.data.description import describe_data
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.description import describe_model, rebuild_model
from pdsir_jax.results.record import Record
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.files import replacing

FORMAT_VERSION = 3
_GROUPS = {"posterior": "posterior", "kept": "latent_paths", "prior_density": "prior_density"}
_PLAIN_FIELDS = ("converged", "warnings", "timings", "run", "error", "engine")


def write_record(record: Record, path: str | os.PathLike[str]) -> None:
    contents = {name: getattr(record, name) for name in _PLAIN_FIELDS}
    contents |= {"model": describe_model(record.model), "data": describe_data(record.data)}
    groups = {group: getattr(record, name) for name, group in _GROUPS.items()}
    data = record.data
    series = {"counts": data.counts, **data.further_series}  # None becomes NaN.
    labels = {"start": ("interval", data.edges[:-1]), "end": ("interval", data.edges[1:])}
    groups["observed_data"] = xr.Dataset(
        {name: (("interval", "group")[: x.ndim], np.array(x, float)) for name, x in series.items()},
        coords=labels | ({"group": list(data.groups)} if data.groups else {}),
    )
    if data.reports is not None:
        groups["observed_data"]["reports"] = (("interval", "delay"), np.array(data.reports, float))
    attributes = {"pdsir_format_version": FORMAT_VERSION, "pdsir_fit": json.dumps(contents)}
    groups["/"] = xr.Dataset(attrs=attributes)
    with replacing(path) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf")


def read_record(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of the record in a file."""
    if not os.path.isfile(path):
        raise InputError(f"There is no file {path}. Give one written by Fit.save or --out.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            version = int(tree.attrs["pdsir_format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade pdsir_jax."
                )
            contents = {"engine": "exact"} | json.loads(tree.attrs["pdsir_fit"])  # Before format 3.
            groups = {name: tree[group].to_dataset().load() for name, group in _GROUPS.items()}
        rebuilt = {"model": rebuild_model(contents["model"]), "data": Incidence(**contents["data"])}
        return {name: contents[name] for name in _PLAIN_FIELDS} | rebuilt | groups
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is damaged. Give a file written by Fit.save or --out."
        ) from error
