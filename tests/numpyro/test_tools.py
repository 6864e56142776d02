"""NumPyro's handlers and tools on a model with an epidemic. Nothing here compiles a sweep."""

import pickle
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers, infer
from numpyro.contrib.control_flow import cond, scan
from numpyro.infer import MCMC, autoguide
from numpyro.infer.util import log_density
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.numpyro import EpidemicNUTS, epidemic
from pdsir_jax.numpyro.visit import Visit

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.xdist_group("numpyro")]
KEY = jax.random.key(0)
SIR = pdsir.SIR(pdsir.Weibull(2))
DATA = pdsir.Incidence([3, 5, 2], [0, 1, 2, 3], 15, 2)
SHORT = {"num_warmup": 1, "num_samples": 1, "progress_bar": False}


def model(data=DATA, around=lambda state: state, names=("cases",), sir=SIR, capacity=None):
    R0 = numpyro.sample("R0", dist.LogNormal(0.7, 0.5))
    numpyro.deterministic("doubled", 2 * R0)
    for name in names:
        around(partial(epidemic, name, sir, data, {"R0": R0, "lam": 1.0}, capacity=capacity))()
    numpyro.sample("survey", dist.Normal(R0, 1), obs=2.5)


def inside(*plate, **options):
    def around(state):
        def stated():
            with numpyro.plate("p", *plate, **options):
                state()

        return stated

    return around


ALTERING = {
    "plate": inside(5),
    "subsample": inside(5, subsample_size=1),
    "scale": partial(handlers.scale, scale=5.0),
    "scales": partial(handlers.scale, scale=np.ones(2)),
    "mask": partial(handlers.mask, mask=False),
    "array mask": partial(handlers.mask, mask=np.array([True, True])),
    "block": handlers.block,
    "condition": partial(handlers.condition, data={"cases": np.array([1, 2, 3])}),
    "substitute": partial(handlers.substitute, data={"cases": np.zeros((5, 0))}),
    "do": partial(handlers.do, data={"cases": np.array([1, 2, 3])}),
    "uncondition": handlers.uncondition,
    "scan": lambda state: lambda: scan(lambda *_: (0, state()), 0, None, length=3),
    "cond": lambda state: lambda: cond(True, lambda _: state(), lambda _: None, 0),
    "lax.scan": lambda state: lambda: jax.lax.scan(lambda *_: (0, state()), 0, length=3),
    "vmap": lambda state: lambda: jax.vmap(lambda _: state())(jnp.arange(3)),
    "jit": jax.jit,
}


@pytest.mark.parametrize("around", ALTERING.values(), ids=ALTERING)
def test_handlers_that_would_alter_the_likelihood_are_refused(around):
    with pytest.raises(pdsir.InputError, match="'cases' must be taken exactly once"):
        MCMC(EpidemicNUTS(model), **SHORT).run(KEY, around=around)


def test_a_traced_scale_and_handlers_around_the_whole_run_are_refused():
    def density(around):
        stated = partial(Visit(lambda *_: 7.0).run, model, around=around)
        return log_density(stated, (), {}, {"R0": 2.0})[0]

    with pytest.raises(pdsir.InputError, match="exactly once"):
        jax.eval_shape(lambda scale: density(partial(handlers.scale, scale=scale)), 1.0)
    for outer in (handlers.scale(scale=5.0), handlers.mask(mask=False), numpyro.plate("p", 5)):
        with pytest.raises(pdsir.InputError, match="exactly once"), outer:
            density(lambda state: state)


@pytest.mark.parametrize(
    ("around", "names"),
    [
        (inside(1), ["cases"]),
        (partial(handlers.scale, scale=1.0), ["cases"]),
        (partial(handlers.mask, mask=True), ["cases"]),
        (partial(handlers.condition, data={"other": 1.0}), ["cases"]),
        (
            lambda state: lambda: [handlers.scope(state, prefix)() for prefix in "ab"],
            ["a/cases", "b/cases"],
        ),
    ],
)
def test_harmless_handlers_leave_each_likelihood_in_once(around, names):
    def density():
        visit = Visit(lambda *_: 7.0)
        total, _ = log_density(partial(visit.run, model, around=around), (), {}, {"R0": 2.0})
        assert list(visit.sites) == names
        return total

    rest = stats.lognorm(0.5, scale=np.exp(0.7)).logpdf(2) + stats.norm(2).logpdf(2.5)
    assert jax.jit(density)() == pytest.approx(rest + 7 * len(names))


def test_two_epidemics_cannot_share_a_name():
    with pytest.raises(pdsir.InputError, match="its own name"):
        MCMC(EpidemicNUTS(model), **SHORT).run(KEY, names=("cases", "cases"))


def test_predictive_and_log_likelihood_give_the_models_other_sites():
    R0 = np.array([1.0, 2.0, 4.0])
    predicted = infer.Predictive(model, {"R0": R0})(KEY)
    assert set(predicted) == {"doubled", "survey"}
    np.testing.assert_allclose(predicted["doubled"], 2 * R0)
    prior = infer.Predictive(model, num_samples=2000)(KEY)
    assert np.log(prior["R0"]).mean() == pytest.approx(0.7, abs=4 * 0.5 / np.sqrt(2000))
    for same in (model, partial(model, around=inside(1)), EpidemicNUTS(model).model):
        ((name, values),) = infer.log_likelihood(same, {"R0": R0}).items()
        assert name == "survey"
        np.testing.assert_allclose(values, stats.norm(R0).logpdf(2.5))


@pytest.mark.parametrize(
    "kernel",
    [infer.NUTS, infer.SA, infer.BarkerMH, lambda model: infer.NUTS(EpidemicNUTS(model).model)],
)
def test_other_kernels_are_refused_rather_than_ignore_the_counts(kernel):
    with pytest.raises(pdsir.InputError, match="EpidemicNUTS"):
        MCMC(kernel(model), **SHORT).run(KEY)


@pytest.mark.filterwarnings("ignore:Found vars in model but not guide")
@pytest.mark.parametrize(
    "guide", [autoguide.AutoNormal(model), lambda: numpyro.sample("R0", dist.LogNormal())]
)
def test_svi_is_refused(guide):
    svi = infer.SVI(model, guide, numpyro.optim.Adam(0.1), infer.Trace_ELBO())
    with pytest.raises(pdsir.InputError, match="EpidemicNUTS"):
        svi.run(KEY, 1, progress_bar=False)


def test_a_state_is_refused_for_any_other_epidemics():
    kernel = EpidemicNUTS(model)
    state = jax.eval_shape(lambda: kernel.init(KEY, 1, None, (), {"names": ("cases", "more")}))
    for change in (
        {"data": replace(DATA, counts=[5, 3, 2])},
        {"data": replace(DATA, counts=[3, None, 2])},
        {"data": replace(DATA, edges=[0, 1, 2, 4])},
        {"data": replace(DATA, susceptible=16)},
        {"data": replace(DATA, infectious=3)},
        {"data": replace(DATA, event="removal")},
        {"sir": pdsir.SIR(pdsir.Weibull(3))},
        {"sir": pdsir.SIR(pdsir.Gamma(2))},
        {"sir": replace(SIR, change_points=[1.5])},
        {"sir": replace(SIR, reporting=0.5)},
        {"capacity": 64},
        {"names": ("cases",)},
        {"names": ("cases", "other")},
        {"names": ("cases", "more", "third")},
    ):
        stated = {"names": ("cases", "more")} | change
        with pytest.raises(pdsir.InputError, match="not as it was in warm-up"):
            jax.eval_shape(partial(kernel.sample, model_args=(), model_kwargs=stated), state)
    rebuilt = {
        "data": replace(DATA),
        "sir": pdsir.SIR(pdsir.Weibull(2)),
        "names": ("more", "cases"),
    }
    pickle.loads(pickle.dumps(state.guard)).check(kernel._sites((), rebuilt))


class Counting(EpidemicNUTS):
    """The kernel with a step that costs nothing to compile. It overflows after ``room`` steps."""

    def __init__(self, model, room=np.inf):
        super().__init__(model)
        self.room = room

    def _advance(self, state, args, kwargs):
        state.guard.check(self._sites(args, kwargs))
        guard = replace(state.guard, overflowed=state.i >= self.room)
        return state._replace(hmc_state=state.hmc_state._replace(i=state.i + 1), guard=guard)


@pytest.mark.parametrize("jit_model_args", [False, True])
def test_data_that_change_outside_the_arguments_are_noticed(jit_model_args):
    stated = {"data": DATA}
    mcmc = MCMC(Counting(lambda: model(**stated)), jit_model_args=jit_model_args, **SHORT)
    mcmc.warmup(KEY)
    mcmc.run(KEY)
    mcmc.post_warmup_state = mcmc.last_state
    stated["data"] = replace(DATA, counts=[5, 3, 2])
    with pytest.raises(pdsir.InputError, match="not as it was in warm-up"):
        mcmc.run(KEY)
    mcmc = MCMC(mcmc.sampler, jit_model_args=jit_model_args, **SHORT)
    mcmc.run(KEY)
    assert mcmc.last_state.i == 2


@pytest.mark.parametrize(
    ("chain_method", "progress_bar"),
    [("sequential", False), ("sequential", True), ("vectorized", True), (jax.vmap, False)],
)
def test_overflow_is_a_plain_error(chain_method, progress_bar, caplog):
    options = SHORT | {"num_samples": 3, "num_chains": 2, "chain_method": chain_method}
    mcmc = MCMC(Counting(model, room=2), **options)
    mcmc.progress_bar = progress_bar  # NumPyro turns it off in CI.
    with pytest.raises(pdsir.InputError, match="larger capacity"):
        mcmc.run(KEY)
    assert not caplog.records
