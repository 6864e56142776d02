"""Options that several commands share: the population, the model and the sampler."""

import argparse
import contextlib
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pdsir_jax.cli.people import UNLIMITED, People
from pdsir_jax.data.incidence import EVENTS
from pdsir_jax.data.reading import read_contacts
from pdsir_jax.engines import NAMES
from pdsir_jax.model.arguments import NUMBERS_OR_PRIORS, SEASON
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model

NOT_CONVERGED = 3
OF_GENERATION = ("generation_sd", "generation_uncertainty")
_FAMILIES = ("exponential", "weibull", "gamma", "lognormal")
_SAMPLER_OPTIONS = (
    ("--target-ess", float, "effective draws wanted of every parameter"),
    ("--num-chains", int, "the number of chains (default: 4)"),
    ("--num-warmup", int, "fix the warm-up iterations per chain"),
    ("--num-samples", int, "fix the kept draws per chain"),
    ("--thin", int, "keep every N-th draw"),
    ("--max-iterations", int, "give up after N sampling iterations per chain"),
    ("--rho", float, "the share of individuals that --sampler pdsir redraws"),
)


def add_seed_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="(default: 0)")


def add_model_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "population", "With groups, write NAME=N,NAME=N. --susceptible sets their order."
    )
    group.add_argument(
        "--susceptible",
        action=People,
        metavar="N",
        help=f"people at risk at the start, or '{UNLIMITED}'. With --generation-time, the whole "
        f"population (default: {UNLIMITED})",
    )
    for name, text in (
        ("infectious", "people infectious at the start (with --generation-time: estimated)"),
        ("exposed", "people infected but not yet infectious at the start (SEIR; default: 0)"),
    ):
        group.add_argument(f"--{name}", action=People, metavar="N", help=text)
    group.add_argument("--event", choices=EVENTS, help="what is counted (default: infection)")
    group = parser.add_argument_group("model")
    group.add_argument(
        "--generation-time",
        type=float,
        metavar="TIME",
        help="the mean time from one infection to the next, in days if dated. It selects the "
        "model for real outbreaks, whose pieces the other options replace; 'none' drops one",
    )
    group.add_argument(
        "--surveillance",
        action="store_true",
        default=None,
        help="with --generation-time, select the model for routine counts instead: it allows for "
        "a weekly rhythm, days with no report and errors in single counts",
    )
    add_generation_options(group)
    group.add_argument(
        "--incubation",
        metavar="MEAN,SD",
        help="the counts are of onsets of symptoms, this long after infection",
    )
    family: dict[str, Any] = {"choices": _FAMILIES, "type": str.lower}
    group.add_argument("--model", choices=("sir", "seir"), type=str.lower, help="(default: sir)")
    group.add_argument(
        "--period",
        **family,
        help="the infectious period (default: exponential; with --generation-time, weibull 2)",
    )
    group.add_argument("--shape", help="its shape, or sigma if log-normal: a number or a prior")
    group.add_argument("--latent-period", **family, help="the latent period; implies --model seir")
    group.add_argument("--latent-shape", metavar="SHAPE", help="as --shape, for the latent period")
    group.add_argument(
        "--delay",
        **family,
        help="the time from a counted event to its report; --prior sets mean_delay",
    )
    group.add_argument("--delay-shape", metavar="SHAPE", help="as --shape, for the delay")
    group.add_argument(
        "--prior",
        action="append",
        default=[],
        metavar="NAME=DIST",
        help="such as 'R0=LogNormal(0.7,0.5)' (repeatable)",
    )
    group.add_argument(
        "--change-point",
        "--change-points",
        action="append",
        default=[],
        metavar="TIME",
        help="a time or ISO date at which transmission changes, or FIRST..LAST for an unknown one "
        "between them (repeatable, or with commas)",
    )
    add_piece_options(group, NUMBERS_OR_PRIORS)
    group.add_argument(
        "--contacts",
        metavar="FILE",
        help="a matrix with the groups' names on both sides, in place of --between: row g, column "
        "h holds the contacts that one member of g has with members of h",
    )


def add_generation_options(group: Any) -> None:
    """What may be said of the generation time besides its mean."""
    for flag, metavar, text in (
        ("generation-sd", "TIME", "its standard deviation between pairs of cases"),
        ("generation-uncertainty", "X", "the prior spread of its log (default: 0.2; 0 fixes it)"),
    ):
        group.add_argument(f"--{flag}", type=float, metavar=metavar, help=text)


def add_piece_options(group: Any, names: Iterable[str]) -> None:
    """Those of these numbers or priors, with ``--batches`` and ``--feedback``."""
    for name in names:
        text = NUMBERS_OR_PRIORS[name].meaning + ": a number or a prior" * (name != SEASON.name)
        group.add_argument("--" + name.replace("_", "-"), metavar="X", help=text)
    group.add_argument(
        "--batches",
        action=argparse.BooleanOptionalAction,
        help="take a zero among large counts as no report, whose cases come with the next",
    )
    group.add_argument(
        "--feedback",
        metavar="X",
        help="forecasts stop growing at about X times the highest prevalence so far; 'none' "
        "drops that",
    )


def pieces_from(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those that :func:`add_piece_options` added and the user set."""
    pieces = _unless_none(_number_or_prior, given(args, [*names, "feedback"]))
    return pieces | given(args, ["batches"])


def _unless_none(parse: Callable[[str], Any], texts: dict[str, str]) -> dict[str, Any]:
    return {name: None if x.lower() == "none" else parse(x) for name, x in texts.items()}


def add_sampler_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sampler")
    group.add_argument(
        "--engine",
        choices=("auto", *NAMES),
        type=str.lower,
        help="exact, or approximate: the same model's limit for large counts, in a time that does "
        "not grow with them (default: exact wherever it takes the model and the data)",
    )
    group.add_argument("--sampler", choices=("auto", "pdsir", "single-site"))
    for flag, kind, text in _SAMPLER_OPTIONS:
        group.add_argument(flag, type=kind, metavar="N", help=text)
    group.add_argument(
        "--checkpoint", metavar="FILE", help="save progress here, and resume from it"
    )


def given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of ``names`` that the user set."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def population_from(args: argparse.Namespace) -> dict[str, Any]:
    stated = given(args, ("susceptible", "infectious", "exposed", "event"))
    return {name: None if value == UNLIMITED else value for name, value in stated.items()}


def sampler_options_from(args: argparse.Namespace) -> dict[str, Any]:
    names = [flag[2:].replace("-", "_") for flag, _, _ in _SAMPLER_OPTIONS]
    return given(args, [*names, "engine", "sampler", "checkpoint"])


def assignments(flag: str, texts: Iterable[str], example: str) -> dict[str, str]:
    """Split each ``NAME=VALUE``."""
    values: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not name or "(" in name:
            raise InputError(f"{flag} takes NAME=VALUE, such as '{example}', but got {text!r}.")
        if name in values:
            raise InputError(f"{flag} names {name} twice. Keep one.")
        values[name] = value
    return values


def numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} takes numbers, with commas between them, but got {text!r}."
        ) from None


def model_from(args: argparse.Namespace, time_of_date: Callable[[str], float]) -> "Model":
    from numpyro.distributions import Uniform

    from pdsir_jax.model.compartments import SEIR, SIR
    from pdsir_jax.model.outbreak_model import outbreak_model
    from pdsir_jax.model.priors import parse_prior
    from pdsir_jax.model.surveillance_model import surveillance_model

    def time(text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return time_of_date(text.strip())

    def change_point(text: str) -> Any:
        first, is_range, last = text.partition("..")
        if is_range and not (first.strip() and last.strip() and time(first) < time(last)):
            raise InputError(f"--change-point FIRST..LAST needs two times in order, not {text!r}.")
        return Uniform(time(first), time(last)) if is_range else time(text)

    is_plain = args.generation_time is None
    priors = _unless_none(parse_prior, assignments("--prior", args.prior, "R0=LogNormal(0.7,0.5)"))
    if is_plain and args.surveillance:
        raise InputError("--surveillance needs --generation-time. Give that too.")
    pieces = pieces_from(args, NUMBERS_OR_PRIORS)
    pieces["change_points"] = [
        change_point(x) for text in args.change_point for x in text.split(",")
    ]
    if args.incubation is not None:
        pieces["incubation"] = tuple(numbers("--incubation", args.incubation))
    for name, value in given(args, OF_GENERATION).items():
        if is_plain:
            raise InputError(f"--{name.replace('_', '-')} needs --generation-time. Give that too.")
        pieces[name] = value
    if args.contacts is not None:
        pieces["contacts"] = read_contacts(args.contacts)
    if args.period or args.shape is not None:
        period = args.period or (None if is_plain else "weibull")
        pieces["infectious_period"] = _family(period, args.shape, "--period", "--shape")
    has_latent = args.latent_period or args.latent_shape
    if args.model == "sir" and has_latent:
        raise InputError("SIR has no latent period. Use --model seir, or drop --latent-period.")
    if args.model == "seir" or has_latent:
        flags = ("--latent-period", "--latent-shape")
        pieces["latent_period"] = _family(args.latent_period, args.latent_shape, *flags)
    if args.delay or args.delay_shape is not None:
        pieces["delay"] = _family(args.delay, args.delay_shape, "--delay", "--delay-shape")
    elif priors.get("mean_delay") is not None and args.incubation is None:
        raise InputError(
            "mean_delay needs a delay. Add one, such as --delay gamma --delay-shape 2."
        )
    if not is_plain:
        preset: Any = surveillance_model if args.surveillance else outbreak_model
        return preset(args.generation_time, priors=priors, **pieces)
    priors = {name: prior for name, prior in priors.items() if prior is not None}
    return (SEIR if "latent_period" in pieces else SIR)(priors=priors, **pieces)


def _family(name: str | None, shape: str | None, flag: str, shape_flag: str) -> Any:
    from pdsir_jax.model.periods import Exponential, Gamma, LogNormal, Weibull

    if name in (None, "exponential"):
        if shape is not None:
            raise InputError(
                f"An exponential period has no shape. Add {flag} weibull, or drop {shape_flag}."
            )
        return Exponential()
    if shape is None:
        raise InputError(f"{flag} {name} needs {shape_flag}, such as {shape_flag} 2.")
    families = {"weibull": Weibull, "gamma": Gamma, "lognormal": LogNormal}
    return families[str(name)](_number_or_prior(shape))


def _number_or_prior(text: str) -> Any:
    from pdsir_jax.model.priors import parse_prior

    try:
        return float(text)
    except ValueError:
        return parse_prior(text)


def key_from(seed: int) -> np.ndarray:
    """The words of ``jax.random.key(seed)``."""
    if not 0 <= seed < 2**32:
        raise InputError(f"--seed must lie between 0 and {2**32 - 1}, but is {seed}.")
    return np.array([0, seed], np.uint32)


class WarningPrinter:
    """Print each warning once, whether it is raised on the way or listed in a result."""

    def __init__(self) -> None:
        self._printed: set[str] = set()

    def print(self, sentences: Iterable[str]) -> None:
        for sentence in sentences:
            if sentence not in self._printed:
                self._printed.add(sentence)
                print(f"Warning: {sentence}", file=sys.stderr)

    @contextlib.contextmanager
    def catching(self, *listed_later: type[Warning]) -> Iterator[None]:
        """The library's warnings come at once, so that nobody waits for a fit that is in vain."""
        with warnings.catch_warnings():
            usual = warnings.showwarning

            def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
                if category is UserWarning:
                    self.print([str(message)])
                else:
                    usual(message, category, *place, **more)

            warnings.showwarning = show
            warnings.filterwarnings("always", category=UserWarning, module=r"pdsir_jax\.")
            for category in listed_later:
                warnings.simplefilter("ignore", category)
            yield


def compilation_cache() -> contextlib.AbstractContextManager[None]:
    """Keep compiled code on disk, or say why not."""
    from pdsir_jax.runtime.compiling import executables_kept

    return executables_kept(lambda sentence: print(f"Warning: {sentence}", file=sys.stderr))
