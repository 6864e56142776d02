"""Imports point up the table in docs/internals/architecture.md."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "pdsir_jax"
TABLE = (ROOT / "docs/internals/architecture.md").read_text().partition("## Parts")[0]
LAYERS = re.findall(r"^\| `(\w+)` \|", TABLE, re.M)


def imported_by(folder):
    """Every dotted name that the folder imports, also inside functions."""
    for file in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def test_every_folder_is_a_layer():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_above_it(layer):
    used = {n.split(".")[1] for n in imported_by(PACKAGE / layer) if n.startswith("pdsir_jax.")}
    assert used <= {*LAYERS[: LAYERS.index(layer) + 1], "__version__"}


def test_kernels_are_pure():
    libraries = {name.split(".")[0] for name in imported_by(PACKAGE / "kernels")}
    assert not libraries & {"pandas", "xarray", "os", "pathlib", "time"}


def test_no_move_asks_which_model_it_is_in():
    question = r"\.hidden\b|is_plain|\.playing\(| in problem\.(priors|constants|cuts)|\.estimated"
    for file in (PACKAGE / "kernels" / "moves").glob("*.py"):
        assert not re.search(question, file.read_text("utf-8")), file.name
