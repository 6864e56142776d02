"""Stop a chain whose paths belong to other data, or have run out of slots."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array

from pdsir_jax.numpyro.sites import Site
from pdsir_jax.runtime.checks import InputError


def describe(sites: dict[str, Site]) -> frozenset[Any]:
    """All that the epidemics' paths are made for, as a value that can be compared."""

    def of_site(site: Site) -> Any:
        leaves, tree = jax.tree.flatten(site.problem)
        return tree, site.capacity, *(np.asarray(leaf).tobytes() for leaf in leaves)

    return frozenset((name, of_site(site)) for name, site in sites.items())


@dataclass(eq=False)
class LatestRun:
    """The epidemics that a kernel's model stated when ``MCMC.run`` last began."""

    epidemics: frozenset[Any] = field(default_factory=frozenset)


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class Guard:
    """The part of a chain's state that says whether its draws can be trusted."""

    overflowed: Array
    epidemics: frozenset[Any]
    latest: LatestRun

    def check(self, sites: dict[str, Site]) -> None:
        if changed := self.epidemics ^ describe(sites):
            raise InputError(
                f"The epidemic {min(name for name, _ in changed)!r} is not as it was in warm-up, "
                "whose latent paths hold for the same epidemics, data, model and capacity only. "
                "Warm up again, or set mcmc.post_warmup_state = None."
            )

    def tree_flatten(self) -> tuple[tuple[Array], Any]:
        # The last entry makes JAX trace the step again, and so reach the check, even when the
        # model's arguments are the same and its data come from elsewhere.
        return (self.overflowed,), (self.epidemics, self.latest, self.latest.epidemics)

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: tuple[Any]) -> "Guard":
        # No other code of a kernel's runs when NumPyro's compiled loop hands back its result.
        # An error from a callback inside the loop would come out as a JaxRuntimeError.
        (overflowed,) = leaves
        known = isinstance(overflowed, Array) and not isinstance(overflowed, jax.core.Tracer)
        if known and np.asarray(overflowed).any():
            raise InputError(
                "An epidemic has more hidden individuals than slots, which would truncate the "
                "posterior. Give epidemic(...) a larger capacity."
            )
        return cls(overflowed, *static[:2])
