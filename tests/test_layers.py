"""Imports point up the table in docs/internals/architecture.md, and moves serve every model."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TABLE = (ROOT / "docs/internals/architecture.md").read_text().partition("## Parts")[0]
LAYERS = re.findall(r"^\| `(\w+)` \|", TABLE, re.M)
MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_text("utf-8")
    )
    for file in (ROOT / "pdsir_jax").rglob("*.py")
}


def modules_in(package):
    found = [name for name in MODULES if f"{name}.".startswith(f"pdsir_jax.{package}.")]
    assert found, f"There is no package {package}."
    return found


def imports_of(tree):
    """Every dotted name that is imported, also inside functions and by ``import_module``."""
    for node in ast.walk(tree):
        match node:
            case ast.ImportFrom(module=module, names=names, level=level):
                assert not level, "Imports must be absolute."
                yield from (f"{module}.{alias.name}" for alias in names)
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.Call(func=func, args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(func).endswith(("import_module", "__import__")):
                    yield name


def reached_from(starts, modules=MODULES):
    """These modules, and all that they import, directly or through others."""
    reached = list(starts)
    for module in reached:
        for name in imports_of(modules[module]):
            name = name if name in modules else name.rpartition(".")[0]
            if name in modules and name not in (*reached, "pdsir_jax"):
                reached.append(name)
    return reached


def test_every_folder_is_a_layer():
    assert {file.parent.name for file in ROOT.glob("pdsir_jax/*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_above_it(layer):
    names = {name for module in modules_in(layer) for name in imports_of(MODULES[module])}
    used = {name.split(".")[1] for name in names if name.startswith("pdsir_jax.")}
    assert used <= {*LAYERS[: LAYERS.index(layer) + 1], "__version__"}


@pytest.mark.parametrize("layer", ["model", "results"])
def test_the_model_and_the_answers_import_no_engine(layer):
    engines = ("pdsir_jax.engines.exact", "pdsir_jax.engines.approximate", "pdsir_jax.kernels")
    assert not [name for name in reached_from(modules_in(layer)) if name.startswith(engines)]


@pytest.mark.parametrize(
    "source",
    [
        "import p.engine",
        "from p import engine",
        "def f():\n from p.engine import step",
        "if TYPE_CHECKING:\n from p.engine import State",
        "importlib.import_module('p.engine')",
        "from p.helper import step",
    ],
)
def test_an_import_of_an_engine_is_found(source):
    sources = {"p.model": source, "p.helper": "from p.engine import step", "p.engine": ""}
    modules = {name: ast.parse(text) for name, text in sources.items()}
    assert "p.engine" in reached_from(["p.model"], modules)


def test_the_model_names_no_path_or_move():
    words = {"path", "paths", "slot", "slots", "move", "moves", "position", "sweep", "capacity"}
    for module in modules_in("model"):
        nodes = ast.walk(MODULES[module])
        names = {getattr(n, key, None) for n in nodes for key in ("id", "attr", "arg", "name")}
        assert not {word for name in names - {None} for word in name.lower().split("_")} & words


def test_the_exact_sampler_is_pure():
    sampler = [name for name in reached_from(["pdsir_jax.kernels"]) if ".engines.exact" in name]
    libraries = {name.split(".")[0] for module in sampler for name in imports_of(MODULES[module])}
    assert "jax" in libraries
    assert not libraries & {"pandas", "xarray", "os", "pathlib", "time"}


def conditions(tree):
    """Whatever decides at the time of tracing which code runs."""
    for node in ast.walk(tree):
        match node:
            case ast.If(test=test) | ast.IfExp(test=test) | ast.While(test=test):
                yield test
            case ast.BoolOp(values=values):
                yield from values[:-1]
            case ast.comprehension(ifs=tests):
                yield from tests
            case ast.Match(subject=subject):
                yield subject


def questions_of(tree):
    """What the branches ask about the model, with local names traced back to their values."""
    values = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign | ast.AnnAssign | ast.NamedExpr) and node.value:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            pairs = [(target, node.value)]
            if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
                pairs = zip(target.elts, node.value.elts, strict=False)
            for name, value in pairs:
                if isinstance(name, ast.Name):
                    values.setdefault(name.id, []).append(value)

    def asked(node, seen=()):
        match node:
            case ast.Attribute(value=ast.Name(id="problem"), attr=name):
                return {name}
            case ast.Call(func=ast.Name(id="isinstance"), args=[_, kind]):
                return {ast.unparse(kind)}
            case ast.Call(func=ast.Name(id=name), args=[*_, ast.Name(id="problem")]):
                return {name}
            case ast.Compare(left=ast.Attribute(attr=name), ops=[ast.Is() | ast.IsNot()]):
                return {name}
            case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[ast.Name(id="params")]):
                return {"params"}
            case ast.Name(id=name) if name not in seen:
                return {q for value in values.get(name, ()) for q in asked(value, (*seen, name))}
        return {q for child in ast.iter_child_nodes(node) for q in asked(child, seen)}

    return {question for test in conditions(tree) for question in asked(test)}


@pytest.mark.parametrize(
    ("source", "question"),
    [
        ("if problem.by_group: f()", "by_group"),
        ("x = 1 if len(problem.stages) > 1 else 2", "stages"),
        ("x = problem.delays and f()", "delays"),
        ("if path.group is not None: f()", "group"),
        ("if isinstance(part, Noise): f()", "Noise"),
        ("if 'drift' in params: f()", "params"),
        ("if has_noise(problem): f()", "has_noise"),
        ("a, b = problem.waits, 1\nc = len(a)\nif c: f()", "waits"),
        ("x = [y for y in z if problem.removal_streams]", "removal_streams"),
        ("match problem.transmission:\n case Drift(): f()", "transmission"),
    ],
)
def test_a_branch_on_the_model_is_found(source, question):
    assert questions_of(ast.parse(source)) == {question}


def test_a_loop_over_parts_is_no_branch():
    assert not questions_of(ast.parse("for s in problem.streams:\n if follow: f(s, problem)"))


# A move may branch on the layout of a path, and on whether it has a closed form to use. Each such
# branch is listed here, so that a new feature cannot add one unnoticed.
ALLOWED = {
    "event_times": "laws delays observation",
    "gibbs": "parts priors stages transmission given_path Period Stage Weibull "
    "is_conjugate _has_gamma_lam",
    "infectives": "stages delays observation group",
    "joint_jump": "waits _wait_law",
    "multiple_try": "pressure_of",
    "pdsir": "edges Weibull",
    "random_walk": "mixing",
    "rates": "among hyperparameters mixing",
    "removal_chain": "group",
    "swaps": "stages group",
}


@pytest.mark.parametrize("module", modules_in("engines.exact.moves"))
def test_no_move_asks_which_model_it_is_in(module):
    tree = MODULES[module]
    assert questions_of(tree) == set(ALLOWED.get(module.rpartition(".")[2], "").split())
    question = r"(?<!adapted)\.hidden\b|is_plain|\.playing\(|\.estimated|has_gamma_rates"
    assert not re.search(rf"{question}| in problem\.(priors|constants|cuts)", ast.unparse(tree))
