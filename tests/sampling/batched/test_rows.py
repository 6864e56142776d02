"""The host's bookkeeping for batches, on hand-made inputs."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.catalogue import moves_of
from pdsir_jax.engines.exact.engine import ExactEngine
from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.engines.exact.rounds import SWEEPS, fixed_schedule
from pdsir_jax.sampling.batched import widths
from pdsir_jax.sampling.batched.packing import Packed
from pdsir_jax.sampling.batched.rows import Buffers, after_chunk, aligned, progress
from pdsir_jax.sampling.schedule import first_schedule
from pdsir_jax.sampling.settings import Settings
from tests.cases import CASES, build

NEEDS = ExactEngine.set_up(*build("weibull")).needs


@given(
    warmup=st.integers(0, 300),
    samples=st.none() | st.integers(1, 700),
    thin=st.none() | st.integers(1, 5),
    target=st.integers(1, 3000),
    paths=st.integers(0, 50),
)
def test_chunks_reach_any_goal_and_all_that_is_kept_fits(warmup, samples, thin, target, paths):
    settings = Settings(2, target, warmup, samples, thin, keep_paths=paths)
    schedule = aligned(first_schedule(settings, NEEDS))
    buffers, swept = Buffers.needed(schedule, 32), 0
    while schedule.sampled < schedule.goal:
        assert progress(schedule) == swept - warmup
        schedule, swept = after_chunk(buffers.thinned(schedule)), swept + SWEEPS
        assert schedule.sampled // schedule.thin <= buffers.draws
        assert schedule.sampled // schedule.stride <= buffers.hidden or not paths
    assert schedule.warmed == warmup
    assert schedule.thin == (thin or 1)
    if samples:
        assert schedule.sampled // schedule.thin == samples
    else:
        assert warmup + schedule.sampled == swept


@pytest.mark.parametrize("name", [*CASES, "outbreak"])
def test_every_move_has_its_turn_in_a_round(name):
    model, data = build(name if name in CASES else "weibull")
    problem = exact_problem(model if name in CASES else pdsir.outbreak_model(1.0), data)
    moves = moves_of("auto", problem)
    schedule = fixed_schedule(moves)
    assert list(schedule) == list(moves)
    assert all(
        uses >= 1 / SWEEPS and (uses % 1 == 0 or SWEEPS % (1 / uses) == 0)
        for uses in schedule.values()
    )
    if "block" in moves:  # It opens a round, and must follow the Gibbs step that closed the last.
        assert [name for name, uses in schedule.items() if uses == 1 / SWEEPS] == ["block"]
        assert [name for name, uses in schedule.items() if uses >= 1][-1] == "parameters"


def test_packing_keeps_every_leaf_in_few_arrays():
    rng = np.random.default_rng(0)
    shapes = [(), (0,), (3,), (2, 4), (20_000,)]
    tree = {
        str(kind): [(3 * rng.random((5, 2, *s))).astype(kind) for s in shapes]
        for kind in (float, bool)
    }
    packed = Packed.of(tree, 2)
    assert len(packed.arrays) == 4
    jax.tree.map(
        lambda a, b: np.testing.assert_array_equal(a, b, strict=True), packed.unpacked(), tree
    )


def test_the_width_follows_from_the_memory_of_the_devices(monkeypatch):
    def width(waiting, gigabytes, devices=1, budget=2e8):
        stats = gigabytes and {"bytes_limit": gigabytes * 1e9}
        device = SimpleNamespace(platform="gpu" if stats else "cpu", memory_stats=lambda: stats)
        monkeypatch.setattr(jax, "local_devices", lambda: [device] * devices)
        needs = NEEDS._replace(size=1024, chain_bytes=1_114_400)
        return widths.choose_width(waiting, 4, Buffers(1024, 896, 0), 5, needs, budget)

    assert 1000 < width(10**6, 16) == pytest.approx(width(10**6, 64) / 4, abs=1)
    assert width(10**6, 16, devices=4) == width(10**6, 64)
    assert width(6000, 64) == 1000
    assert width(100, 64) == 100
    assert width(10**6, None, budget=1) == 1 < width(10**6, None) < width(10**6, None, budget=2e9)


@pytest.mark.parametrize(
    ("width", "chains", "expected"),
    [(9, 4, (8, (4, 1))), (1, 256, (1, (1, 4))), (2, 6, (2, (2, 2))), (1, 3, (1, (1, 1)))],
)
def test_spare_devices_take_chains(monkeypatch, width, chains, expected):
    monkeypatch.setattr(jax, "local_devices", lambda: list(range(4)))
    monkeypatch.setattr(widths, "Mesh", lambda devices, _: devices.shape)
    assert widths.lay_out(width, chains) == expected
