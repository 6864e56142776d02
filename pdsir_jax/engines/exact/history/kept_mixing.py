"""Who infects whom, under the parameters of each kept path."""

from functools import cached_property

import numpy as np

from pdsir_jax.model.mixing import Mixing, spectral_radius

# More steps than there can be groups, so that a chain which leads nowhere comes to 0.
_POWER_STEPS, _TOLERANCE = 130, 1e-7
_MOST_ENTRIES = 1 << 20


class KeptMixing:
    """Paths share one matrix if nothing in it is unknown.

    Attributes:
        susceptible: S(0) by ``(path, group)``.
    """

    def __init__(self, mixing: Mixing, linked: np.ndarray, paths: int) -> None:
        self.groups, self._linked = len(linked), linked
        sizes = np.reshape(mixing.susceptible, (-1, self.groups))
        self.susceptible = np.broadcast_to(sizes, (paths, self.groups))
        self._reach = np.reshape(mixing.reach, (-1, self.groups, self.groups))
        self._shares = sizes / sizes.sum(axis=1, keepdims=True)

    def reach(self, path: int) -> np.ndarray:
        return self._reach[path % len(self._reach)]

    def offspring(self, cases: np.ndarray) -> np.ndarray:
        """The infections that one infective causes, over R0, by ``(path, time, group)``."""
        sizes = self.susceptible[:, None]
        return np.maximum(sizes - cases, 0) / sizes.sum(axis=2, keepdims=True) @ self._reach

    def radii(self, path: int, cases: np.ndarray) -> tuple[np.ndarray, int]:
        """R(t) over R0 after each row of cases by group, and how many of them took long.

        Powers of a vector bracket the radius (Collatz and Wielandt), and soon closely unless the
        groups hardly meet. Only then are powers of the whole matrix needed.
        """
        cases, rows = np.unique(cases, axis=0, return_inverse=True)
        sizes, reach = self.susceptible[path], self.reach(path) * self._linked
        left = np.maximum(sizes - cases, 0) / sizes.sum()
        radii, slow, vectors = np.zeros(len(left)), np.arange(len(left)), np.ones(left.shape)
        for _ in range(_POWER_STEPS):
            images, inside = left[slow] * (vectors @ reach.T), vectors > 0
            ratios = images / np.where(inside, vectors, 1)
            radii[slow] = ratios.max(axis=1)
            is_open = np.where(inside, ratios, np.inf).min(axis=1) < radii[slow] * (1 - _TOLERANCE)
            slow, images = slow[is_open], images[is_open]
            if not len(slow):
                break
            vectors = images / images.max(axis=1, keepdims=True)
        step = _MOST_ENTRIES // reach.size
        for some in (slow[first : first + step] for first in range(0, len(slow), step)):
            radii[some] = spectral_radius(left[some, :, None] * reach, self._linked)
        return radii[rows.ravel()], len(slow)

    @cached_property
    def most_offspring(self) -> np.ndarray:
        """By path, the largest of :meth:`offspring` before any case."""
        return self.offspring(np.zeros(1))[:, 0].max(axis=1)

    def targets(self, path: np.ndarray, source: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """The group that each attempt reaches, if all make as many as ``most_offspring``.

        The place after the last group stands for the outside among the sources, and for nobody
        among the targets.
        """
        row = path % (len(self._chances) // (self.groups + 1)) * (self.groups + 1) + source
        return np.searchsorted(self._chances.ravel(), 2 * row + uniform) - row * self.groups

    @cached_property
    def _chances(self) -> np.ndarray:
        """Running sums over the targets, each row lifted above the last to share one search."""
        local = self._shares[:, None] * self._reach.swapaxes(1, 2)
        local /= self.most_offspring[: len(local), None, None]
        outside = np.broadcast_to(self._shares[:, None], (len(local), 1, self.groups))
        rows = np.concatenate([local, outside], axis=1).reshape(-1, self.groups)
        return rows.cumsum(axis=1) + 2 * np.arange(len(rows))[:, None]
