"""The rate of infection. The likelihood and both simulators take it from here."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from pdsir_jax.model.axes import ByPiece
from pdsir_jax.model.unknowns import namespace


class Force(NamedTuple):
    """What the parts of a model make of its unknowns, in JAX or in NumPy.

    Attributes:
        log_rate: The log of beta S(0): one infective's rate of infecting, before any depletion.
        susceptible: S(0).
    """

    log_rate: ByPiece
    susceptible: Float[Array, "*draw"]

    def at(self, piece: Any, *draw: Any) -> "Force":
        """The force on these pieces of time and, if there are many draws, in these draws."""
        return Force(self.log_rate[(*draw, piece)], self.susceptible[draw])

    def remaining(self, cases: Any) -> Any:
        """S / S(0) after so many infections."""
        xp = namespace(cases, self.susceptible)
        return xp.where(cases < self.susceptible, 1 - cases / self.susceptible, 0)

    def pressure(self, infectious: Any) -> Any:
        """The rate of infection while nobody is depleted."""
        return namespace(self.log_rate).exp(self.log_rate) * infectious

    def intensity(self, cases: Any, infectious: Any) -> Any:
        """The rate of infection: beta S I."""
        return self.remaining(cases) * self.pressure(infectious)
