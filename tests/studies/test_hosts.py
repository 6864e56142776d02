import sys
from types import SimpleNamespace

import jax
import pytest

import pdsir_jax as pdsir
from pdsir_jax.studies import running


@pytest.mark.parametrize(
    "module",
    [
        None,
        SimpleNamespace(global_state=SimpleNamespace(client=None)),
        SimpleNamespace(global_state=SimpleNamespace(client=SimpleNamespace(key_value_set=len))),
    ],
    ids=["module gone", "client gone", "other arguments"],
)
def test_a_study_fails_before_any_work_if_jax_drops_its_client(monkeypatch, module):
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setitem(sys.modules, "jax._src.distributed", module)
    monkeypatch.setattr(running, "draw_replicate", lambda *_: pytest.fail("The study began."))
    setting = {"edges": [0, 1], "susceptible": 15, "infectious": 2, "num_replicates": 2}
    with pytest.raises(pdsir.InputError, match="Run the study in one process"):
        pdsir.coverage(jax.random.key(0), pdsir.SIR(), **setting)
