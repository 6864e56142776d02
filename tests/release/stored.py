"""The calls behind the stored files. `python -m tests.release.stored FOLDER` writes them.

Run it with each release that has a new format, and never change a file that is already here.
"""

import contextlib
import sys
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import numpyro.distributions as dist

import pdsir_jax as pdsir
from tests.cases import build

KEY = jax.random.key(0)
SHORT = {"num_chains": 2, "num_samples": 150, "keep_paths": 12}
SEIR = pdsir.SEIR(
    pdsir.Gamma(2),
    pdsir.Weibull(2),
    {"mean_period": dist.LogNormal(0, 0.3), "mean_latent_period": dist.LogNormal(-0.7, 0.3)},
    reporting=dist.Beta(8, 3),
)
ONSETS = pdsir.Incidence(
    [2, None, 3], [0, 1, 2, 3], 15, 2, event="onset", exposed=1, start_date="2024-03-01"
)
# Each takes the further options of `fit`.
FITS = {
    "seir-reporting": partial(pdsir.fit, KEY, SEIR, ONSETS),
    "change-points": partial(pdsir.fit, KEY, *build("change-point")),
    "sir": partial(pdsir.fit, KEY, *build("weibull")),
}
# The options of each checkpoint, and the legs after which its run was stopped.
STOPPED = {
    "sir": ({"num_chains": 2, "num_samples": 1000, "thin": 8, "keep_paths": 12}, 2),
    "change-points": ({"num_chains": 2, "num_warmup": 4000, "num_samples": 3000}, 1),
    "seir-reporting": ({"num_chains": 1, "num_samples": 400, "thin": 10, "keep_paths": 12}, 2),
}
study = partial(
    pdsir.coverage,
    KEY,
    build("weibull")[0],
    {"R0": 2, "lam": 1},
    edges=[0, 1, 2, 3],
    susceptible=15,
    infectious=2,
    num_replicates=6,
    memory_budget=1,
)


@contextlib.contextmanager
def stopped(target, calls):
    """Raise what Ctrl-C raises, once ``target`` has been called so often."""
    patch, left = mock.patch(target), iter(range(calls))
    original = patch.get_original()[0]

    def call_or_stop(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return original(*arguments)

    with contextlib.suppress(KeyboardInterrupt), mock.patch(target, call_or_stop):
        yield


def write_all(folder):
    for name, fit in FITS.items():
        if name != "sir":
            fit(**SHORT).save(folder / f"{name}.netcdf")
        options, legs = STOPPED[name]
        with stopped("pdsir_jax.sampling.threads.Threads.advance", legs):
            fit(checkpoint=folder / f"{name}-stopped.npz", **options)
    with stopped("pdsir_jax.studies.running.score", 3):
        study(checkpoint=folder / "study-stopped.npz")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdsir.ConvergenceWarning)
    write_all(Path(sys.argv[1]))
