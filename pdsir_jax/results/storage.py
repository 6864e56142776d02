"""Fits as NetCDF files that ArviZ opens. Nothing in a file is ever run as code.

A fit has two checksums. One, of the file's bytes, follows the end of the NetCDF data. It is checked
first, because HDF5 can hang on a damaged file. The other is of the fit's contents, so it still
holds after another program has copied the file or added to it, which drops the first.
"""

import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pdsir_jax.data.description import describe_data
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.description import describe_model, rebuild_model
from pdsir_jax.results.log_likelihood import pointwise_log_likelihood
from pdsir_jax.results.record import Record
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.files import replacing

FORMAT_VERSION = 3
_GROUPS = {"posterior": "posterior", "kept": "latent_paths", "prior_density": "prior_density"}
_BEFORE_CHECKSUM, _CHECKSUM_BYTES = b"pdsir sha256", 32
_PLAIN_FIELDS = ("converged", "warnings", "timings", "run", "error", "engine")


def write_record(record: Record, path: str | os.PathLike[str]) -> None:
    contents = {name: getattr(record, name) for name in _PLAIN_FIELDS}
    contents |= {
        "model": describe_model(record.model, notes=True),
        "data": describe_data(record.data),
    }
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
    groups |= _log_likelihood(record)
    text = json.dumps(contents)
    attributes = {"pdsir_format_version": FORMAT_VERSION, "pdsir_fit": text}
    attributes["pdsir_checksum"] = _checksum(text, [getattr(record, name) for name in _GROUPS])
    groups["/"] = xr.Dataset(attrs=attributes)
    # The file is made in memory, since HDF5 crashes the process if a write to disk fails.
    whole = xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf")
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(whole)
        file.write(_BEFORE_CHECKSUM + hashlib.sha256(whole).digest())


def _log_likelihood(record: Record) -> dict[str, xr.Dataset]:
    """That group, if it can be had. It is for other tools, and is never read back."""
    try:
        if (pointwise := pointwise_log_likelihood(record)) is not None:
            return {"log_likelihood": pointwise}
    except InputError:  # No draws were kept, or a period's class is missing.
        pass
    except Exception as error:  # A group that can be made again must not cost the fit.
        warnings.warn(f"The fit is saved without a log_likelihood group: {error!r}", stacklevel=4)
    return {}


def _checksum(text: str, datasets: list[xr.Dataset]) -> str:
    """It goes by the values, and not by the types in which a library stores them."""
    digest = hashlib.sha256(text.encode())
    for dataset in datasets:
        for name in sorted(dataset.variables, key=str):
            values = dataset[name].values
            digest.update(json.dumps([name, dataset[name].dims, values.shape]).encode())
            if values.dtype.kind in "biuf":
                digest.update(np.where(np.isnan(values), np.nan, values.astype("<f8")).tobytes())
            else:
                digest.update(json.dumps(values.astype(str).tolist()).encode())
    return digest.hexdigest()


def _has_wrong_bytes(path: str | os.PathLike[str]) -> bool:
    whole = memoryview(Path(path).read_bytes())
    end = len(whole) - _CHECKSUM_BYTES - len(_BEFORE_CHECKSUM)
    has_checksum = whole[end:-_CHECKSUM_BYTES] == _BEFORE_CHECKSUM
    return has_checksum and hashlib.sha256(whole[:end]).digest() != whole[-_CHECKSUM_BYTES:]


def read_record(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of the record in a file."""
    if not os.path.isfile(path):
        raise InputError(f"There is no file {path}. Give one written by Fit.save or --out.")
    damaged = InputError(
        f"{path} is damaged: it does not match its checksum. Restore a copy, or fit again."
    )
    try:
        if _has_wrong_bytes(path):
            raise damaged
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            version = int(tree.attrs["pdsir_format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade pdsir_jax."
                )
            text, checksum = tree.attrs["pdsir_fit"], tree.attrs.get("pdsir_checksum")
            groups = {name: tree[group].to_dataset().load() for name, group in _GROUPS.items()}
        if (checksum or version >= 3) and checksum != _checksum(text, [*groups.values()]):
            raise damaged
        contents = {"engine": "exact"} | json.loads(text)  # Formats 1 and 2 knew no other.
        rebuilt = {"model": rebuild_model(contents["model"]), "data": Incidence(**contents["data"])}
        return {name: contents[name] for name in _PLAIN_FIELDS} | rebuilt | groups
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is damaged. Give a file written by Fit.save or --out."
        ) from error
