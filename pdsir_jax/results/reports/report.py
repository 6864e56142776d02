"""A fit as one HTML page that needs no other file, no script and no network."""

import base64
import html
import io
import os
import re
from importlib import resources

import jinja2
from matplotlib.figure import Figure

from pdsir_jax.results.figures.gallery import Gallery
from pdsir_jax.results.record import Record
from pdsir_jax.results.reports.findings import describe_counts
from pdsir_jax.results.reports.sections import SECTIONS, Block
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.files import check_writable, replacing

_PHONE_INCHES, _DOTS_PER_INCH = 4.4, 160


def write_report(record: Record, path: str | os.PathLike[str]) -> None:
    if record.error:
        raise InputError(f"This fit failed, so there is nothing to report. {record.error}")
    check_writable(path)
    subtitle = f"{describe_counts(record)} Fitted by the {record.engine} engine."
    write_page(path, record.run.get("title", "Outbreak report"), subtitle, _sections(record))


def _sections(record: Record) -> dict[str, list[Block]]:
    gallery, omissions = Gallery(record), set()
    sections: dict[str, list[Block]] = {heading: [] for heading in SECTIONS}
    for heading, blocks in sections.items():
        try:
            blocks.extend(SECTIONS[heading](gallery))
        except InputError as error:  # No draws, or a forecast past its limits: the rest stands.
            if str(error) not in omissions:
                blocks.append(Block("box warning", f"Parts of this report are left out. {error}"))
            omissions.add(str(error))
    return sections


def write_page(
    path: str | os.PathLike[str], title: str, subtitle: str, sections: dict[str, list[Block]]
) -> None:
    """Sections without blocks are left out. All text is escaped."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["dated"] = _with_whole_dates
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    contents = {"title": title, "subtitle": subtitle, "sections": sections, "pictures": _pictures}
    page = environment.from_string(template).render(contents)
    with replacing(path) as temporary:
        # A file name that is not valid Unicode must not cost the report.
        temporary.write_text(page, encoding="utf-8", errors="backslashreplace")


def _with_whole_dates(text: object) -> str:
    """The text, escaped, with its dates marked so that no line breaks within one."""
    return re.sub(r"\b\d{4}-\d\d-\d\d\b", r"<time>\g<0></time>", html.escape(str(text)))


def _pictures(figure: Figure) -> dict[str, str]:
    """The figure laid out twice, since a wide one shrunk to a phone cannot be read."""
    pictures = {}
    for name, inches in (("wide", figure.get_figwidth()), ("narrow", _PHONE_INCHES)):
        figure.set_figwidth(inches)
        pictures[name] = as_png(figure)
    return pictures


def as_png(figure: Figure) -> str:
    """The figure as the source of an image within a page."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
