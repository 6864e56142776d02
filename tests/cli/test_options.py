"""The model and the data that flags stand for."""

import argparse
import shlex

import numpyro.distributions as dist
import pytest

import pdsir_jax as pdsir
from pdsir_jax.cli import fitting, options, simulating
from pdsir_jax.cli.main import main
from pdsir_jax.model.description import describe_model


def parsed(flags):
    parser = argparse.ArgumentParser()
    fitting.add_fit_command(parser.add_subparsers())
    args = parser.parse_args(["fit", *shlex.split(flags)])
    data = fitting.data_from(args)
    return options.model_from(args, data.time_of), data


@pytest.mark.parametrize(
    ("flags", "pieces"),
    [
        ("", {}),
        ("--shape 3 --drift 0.1", {"infectious_period": pdsir.Weibull(3), "drift": 0.1}),
        ("--period exponential", {"infectious_period": pdsir.Exponential()}),
        ("--model seir --noise 0", {"latent_period": pdsir.Exponential(), "noise": None}),
        ("--delay gamma --delay-shape 2", {"delay": pdsir.Gamma(2)}),
        ("--dispersion Uniform(0.1,2)", {"dispersion": dist.Uniform(0.1, 2)}),
        ("--change-point 2014-01-09..30,70", {"change_points": [dist.Uniform(10, 30), 70]}),
        ("--generation-sd 6 --incubation 9,7", {"generation_sd": 6, "incubation": (9, 7)}),
        ("--generation-uncertainty 0", {"generation_uncertainty": 0}),
        ("--reversion none --change-point 70", {"change_points": [70]}),
        (
            "--prior R0=Gamma(2,1) --prior susceptible_share=none",
            {"priors": {"R0": dist.Gamma(2, 1), "susceptible_share": None}},
        ),
    ],
)
def test_a_generation_time_selects_outbreak_model_and_flags_replace_its_pieces(flags, pieces):
    model, data = parsed(f"--example ebola --generation-time 15 {flags}")
    assert describe_model(model) == describe_model(pdsir.outbreak_model(15, **pieces))
    assert (data.susceptible, data.infectious) == (292_000, None)


def test_the_papers_priors_are_for_the_papers_model_alone():
    assert parsed("--example ebola")[0].priors.keys() == {"beta", "lam"}
    for flags in ("--drift 0.1", "--susceptible unlimited", "--delay exponential"):
        assert not parsed(f"--example ebola {flags}")[0].priors


@pytest.mark.parametrize(
    "flags", ["--generation-time 2", "--susceptible unlimited", "--infectious 1 --noise 0.2"]
)
def test_the_population_may_be_unlimited(tmp_path, flags):
    (file := tmp_path / "cases.csv").write_text("day,cases\n1,3\n2,5\n3,2\n")
    assert parsed(f"{file} {flags}")[1].susceptible is None


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--delay gamma", "needs --delay-shape"), ("--prior mean_delay=Gamma(2,1)", "--delay gamma")],
)
def test_half_a_delay_is_refused(flags, message):
    with pytest.raises(pdsir.InputError, match=message):
        parsed(f"--example ebola {flags}")


def test_a_simulation_gets_removals_and_completeness_only_when_asked():
    parser = argparse.ArgumentParser()
    simulating.add_simulate_command(parser.add_subparsers())

    def setting(flags):
        args = parser.parse_args(f"simulate --edges 0,1,2 --infectious 1 {flags}".split())
        return simulating._outbreak_from(args)[2]

    plain = setting("")
    assert not plain.keys() & {"removals", "completeness"}
    asked = {"removals": True, "completeness": [1, 0.5]}
    assert setting("--removals --completeness 1,0.5") == plain | asked


def test_simulated_arrivals_read_back(tmp_path, capsys):
    command = "simulate --edges 0,1,2,3 --imported 0,3,1 --prior infectious=Poisson(1)"
    assert main(f"{command} --param R0=9 --param mean_period=1 --param infectious=0".split()) == 0
    out, err = capsys.readouterr()
    assert "unlimited" in err
    (file := tmp_path / "cases.csv").write_text(out)
    data = pdsir.read_incidence(file, imported="imported")
    assert data.imported.tolist() == [0, 3, 1]
    assert data.counts[0] == 0 < data.total
