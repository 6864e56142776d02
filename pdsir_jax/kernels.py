"""The pure layer: explicit keys, padded arrays, safe under ``jit``, ``scan`` and ``vmap``.

Start a chain with :func:`init`, call :func:`step` and then :func:`adapt` during warm-up, and
:func:`step` alone afterwards. ``state.parameters`` holds the draw. Needs the 64-bit flag.
"""

from pdsir_jax.engines.exact.adaptation.tuning import adapt
from pdsir_jax.engines.exact.start import grow, init
from pdsir_jax.engines.exact.state import Info, State
from pdsir_jax.engines.exact.sweep import step

__all__ = ["Info", "State", "adapt", "grow", "init", "step"]
