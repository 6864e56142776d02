"""The rate of infection, which every likelihood and every simulator takes from here."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from pdsir_jax.model.axes import ByPiece
from pdsir_jax.model.mixing import Mixing
from pdsir_jax.model.unknowns import namespace


class Force(NamedTuple):
    """What the parts of a model make of its unknowns, in JAX or in NumPy.

    Attributes:
        log_rate: The log of beta S(0): one infective's rate of infecting, before any depletion.
        susceptible: S(0), which may be infinite.
        outside: The rate of infection from outside, before any depletion, if there is any.
        mixing: With groups, who infects whom. I is then a sum over groups, weighted by contact.
    """

    log_rate: ByPiece
    susceptible: Float[Array, "*draw"]
    outside: Float[Array, "*draw"] | None = None
    mixing: Mixing | None = None

    def at(self, piece: Any, *draw: Any) -> "Force":
        """The force on these pieces of time and, if there are many draws, in these draws."""
        outside = None if self.outside is None else self.outside[draw]
        mixing = self.mixing and Mixing(*(values[draw] for values in self.mixing))
        return Force(self.log_rate[(*draw, piece)], self.susceptible[draw], outside, mixing)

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

    def felt(self, infectious: Any) -> Any:
        """The I that a susceptible of each group is exposed to, given I by group, in one draw."""
        return infectious if self.mixing is None else self.mixing.reach @ infectious

    def credited(self, values: Any) -> Any:
        """The transpose of :meth:`felt`: values by susceptible's group, summed for each
        infective's.
        """
        return values if self.mixing is None else self.mixing.reach.T @ values

    def remaining_by_group(self, cases: Any) -> Any:
        """Each group's S over all groups' S(0), after so many infections in each."""
        if self.mixing is None:
            return self.remaining(cases)
        return namespace(cases).maximum(self.mixing.susceptible - cases.T, 0).T / self.susceptible

    def intensity(self, cases: Any, infectious: Any) -> Any:
        """The rate of infection in each group: beta S I, and the imports."""
        return self.remaining_by_group(cases) * self.pressure(self.felt(infectious))
