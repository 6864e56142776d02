"""The latent epidemic as a block inside your own NumPyro model.

Call :func:`epidemic` in the model, and give ``MCMC`` the kernel :class:`EpidemicNUTS`. With the
approximate engine, plain ``NUTS`` serves.
"""

from pdsir_jax.numpyro.kernel import EpidemicNUTS
from pdsir_jax.numpyro.sites import epidemic

__all__ = ["EpidemicNUTS", "epidemic"]
