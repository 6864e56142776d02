"""Checks that serve every released format."""

import json

import xarray as xr


def assert_holds_what_was_stored(fit, file):
    with xr.open_datatree(file, engine="h5netcdf") as tree:
        stored = json.loads(tree.attrs["pdsir_fit"])
        for field in ("posterior", "paths", "prior_density"):
            group = tree["latent_paths" if field == "paths" else field]
            xr.testing.assert_identical(getattr(fit, field), group.to_dataset())
    for field in ("converged", "warnings", "timings", "run", "error"):
        assert getattr(fit, field) == stored[field], field
