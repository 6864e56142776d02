"""Run the guide's examples on the real files, and keep small copies of the pictures that they draw.

    python -m experiments.guide FOLDER --out docs/pictures

FOLDER holds the files that ``FILES`` names. docs/reference/reading.md credits their sources.
"""

import argparse
import contextlib
import io
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from PIL import Image

from pdsir_jax.cli.main import main as pdsir_command

ROOT = Path(__file__).parents[1]
GUIDE = ROOT / "docs" / "guide"
# The pages of one example go on from each other.
EXAMPLES = {
    "readme": [ROOT / "README.md"],
    "first-fit": [GUIDE / f"{name}.md" for name in ("first-fit", "forecast", "backtest")],
    **{
        name: [GUIDE / f"{name}.md"]
        for name in (
            "choosing",
            "investigating",
            "deaths",
            "late-reports",
            "by-group",
            "surveillance",
            "monitoring",
            "own-model",
        )
    },
}
# An example's files: each one's name in the folder, and its name on the page.
FILES = {
    "monitoring": {
        "influenza_us_flusight.csv": "target-hospital-admissions.csv",
        "influenza_us_flusight_locations.csv": "locations.csv",
    },
    "surveillance": {"covid_italy_2020.csv": "italy.csv"},
    "first-fit": {"ebola_guinea_who_wide.csv": "Guinea.csv"},
    "choosing": {"measles_hagelloch_1861_linelist.csv": "hagelloch.csv"},
    "deaths": {"ebola_kikwit_1995.csv": "kikwit.csv"},
    "late-reports": {"covid_germany_hospital_triangle.csv": "reports.csv"},
    "by-group": {"influenza_germany_rki.tsv": "IfSG_Influenzafaelle.tsv"},
    "investigating": {"ebola_kikwit_1995.csv": "kikwit.csv"},
}
WIDTH, COLOURS = 720, 64


def blocks(page: Path) -> list[tuple[str, str]]:
    """The ``python`` and ``sh`` blocks. Those marked ``bash`` are for display only."""
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run_command(line: str) -> None:
    command, _, file = line.partition(" > ")
    program, *words = shlex.split(command, comments=True)
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if program != "pdsir" or pdsir_command(words) not in (0, 3):
            raise RuntimeError(f"This command failed: {line}")
    if file:
        Path(file).write_text(output.getvalue())
    else:
        print(output.getvalue())


def run_pages(pages: list[Path]) -> None:
    """Run the pages' blocks in order, in the current folder."""
    names: dict = {}
    for page in pages:
        for language, text in blocks(page):
            if language == "python":
                exec(compile(text, page.name, "exec"), names)
            else:
                for line in text.replace("\\\n", " ").splitlines():
                    run_command(line)


def keep_small(picture: Path, folder: Path) -> None:
    with Image.open(picture) as image:
        small = image.convert("RGB")
    small.thumbnail((WIDTH, 2 * WIDTH), Image.Resampling.LANCZOS)
    small.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(folder / picture.name, optimize=True)


def main(argv=None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the real files")
    parser.add_argument("--out", type=Path, default=Path("results"), help="the output folder")
    parser.add_argument("--only", nargs="+", choices=EXAMPLES, default=EXAMPLES)
    args = parser.parse_args(argv)
    data, out = args.data.resolve(), args.out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    for name in args.only:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for source, target in FILES.get(name, {}).items():
                shutil.copy(data / source, target)
            run_pages(EXAMPLES[name])
            for picture in Path().glob("*.png"):
                keep_small(picture, out)


if __name__ == "__main__":
    main()
