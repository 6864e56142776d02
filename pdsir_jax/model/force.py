"""The rate of infection. The likelihood and both simulators take it from here."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from pdsir_jax.model.axes import ByPiece
from pdsir_jax.model.unknowns import namespace


class Force(NamedTuple):
    """What the parts of a model make of its unknowns, in JAX or in NumPy.

    Attributes:
        log_rate: The log of beta S(0): one infective's rate of infecting, before any depletion.
        susceptible: S(0), which may be infinite.
        outside: The rate of infection from outside, before any depletion, if there is any.
    """

    log_rate: ByPiece
    susceptible: Float[Array, "*draw"]
    outside: Float[Array, "*draw"] | None = None

    def at(self, piece: Any, *draw: Any) -> "Force":
        """The force on these pieces of time and, if there are many draws, in these draws."""
        outside = None if self.outside is None else self.outside[draw]
        return Force(self.log_rate[(*draw, piece)], self.susceptible[draw], outside)

    def scaled(self, log_factor: Any) -> "Force":
        return self._replace(log_rate=self.log_rate + log_factor)

    @property
    def outside_rate(self) -> Any:
        return 0.0 if self.outside is None else self.outside

    def remaining(self, cases: Any) -> Any:
        """S / S(0) after so many infections."""
        xp = namespace(cases, self.susceptible)
        return xp.where(cases < self.susceptible, 1 - cases / self.susceptible, 0)

    def local(self, infectious: Any) -> Any:
        """The rate at which so many infectives infect, while nobody is depleted."""
        return namespace(self.log_rate).exp(self.log_rate) * infectious

    def pressure(self, infectious: Any) -> Any:
        """The rate of infection from all sources, while nobody is depleted."""
        return self.local(infectious) + self.outside_rate

    def local_share(self, infectious: Any) -> Any:
        """The chance that an infection came from within."""
        return 1.0 if self.outside is None else self.local(infectious) / self.pressure(infectious)

    def intensity(self, cases: Any, infectious: Any) -> Any:
        """The rate of infection: beta S I, and the imports."""
        return self.remaining(cases) * self.pressure(infectious)
