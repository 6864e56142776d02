"""The options of a fit."""

from dataclasses import dataclass, fields
from typing import Any

from pdsir_jax.engines import NAMES
from pdsir_jax.runtime.checks import InputError, positive_number, whole_number

MAX_KEPT_DRAWS = 50_000_000


@dataclass(frozen=True)
class Settings:
    """Everything besides key, model and data that decides the draws. See :func:`fit`."""

    num_chains: int = 4
    target_ess: float = 1000
    num_warmup: int | None = None
    num_samples: int | None = None
    thin: int | None = None
    max_iterations: int | None = None
    sampler: str = "auto"
    rho: float | None = None
    keep_paths: int = 400
    engine: str = "auto"

    def __post_init__(self) -> None:
        required = {"num_chains": 1, "keep_paths": 0}
        optional = {"num_warmup": 0, "num_samples": 1, "thin": 1, "max_iterations": 1}
        for name, minimum in (required | optional).items():
            if name in required or getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), minimum))
        object.__setattr__(self, "target_ess", positive_number("target_ess", self.target_ess))
        if self.rho is not None:
            object.__setattr__(self, "rho", positive_number("rho", self.rho))
        if self.engine not in ("auto", *NAMES):
            choices = ", ".join(("auto", *NAMES))
            raise InputError(f"engine must be one of {choices}, but is {self.engine!r}.")
        if self.num_chains > 4096:
            raise InputError(f"num_chains is {self.num_chains:,}; the limit is 4,096.")
        if self.num_chains * (self.num_samples or 0) > MAX_KEPT_DRAWS:
            raise InputError(
                f"num_chains times num_samples is above the limit of {MAX_KEPT_DRAWS:,} kept "
                "draws. Keep fewer, and use thin for a longer run."
            )

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "Settings":
        known = [field.name for field in fields(cls)]
        for name in options:
            if name not in known:
                raise InputError(f"There is no option {name!r}. Choose from {', '.join(known)}.")
        return cls(**options)

    @property
    def engine_options(self) -> dict[str, Any]:
        """Those that only some engines have, if they were set."""
        own = {name: getattr(self, name) for name in ("sampler", "rho")}
        return {name: value for name, value in own.items() if value != getattr(Settings, name)}

    @property
    def thins_itself(self) -> bool:
        """Whether a long run may halve its draws."""
        return self.thin is None and self.num_samples is None

    @property
    def least_ess(self) -> float:
        """The bulk ESS that counts as converged. A run of fixed length aims at no target."""
        return self.target_ess if self.num_samples is None else min(self.target_ess, 400)
