"""A page as one HTML file that needs nothing else."""

import base64
import importlib.resources
import io
from collections.abc import Callable
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from jaxrisk import __version__
from jaxrisk.files.output import printable
from jaxrisk.report.page import Page


def _image(draw: Callable[[Any], Any]) -> str:
    stream = io.BytesIO()
    with matplotlib.rc_context({"font.size": 11, "svg.hashsalt": "jaxrisk"}):
        figure = Figure(figsize=(6.4, 3.5), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()


def as_html(page: Page, command: str, notes: list[str]) -> str:
    """The report, with the notes and warnings of the run, and the command that reproduces it."""
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, finalize=lambda x: printable(x) if type(x) is str else x
    )
    template = environment.from_string(
        importlib.resources.files("jaxrisk.report").joinpath("report.html").read_text("utf-8")
    )
    return template.render(page=page, command=command, notes=notes, image=_image, version=__version__)
