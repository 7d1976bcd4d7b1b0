"""Filling the template of an HTML page, which has nothing to fetch.

A page's template extends `page.html.jinja`, which holds the header and the style. No script runs
there, unless the template allows it by its hash.
"""

import io
import re

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

import fluidq
from fluidq.display.branches import phrases
from fluidq.display.canvas import PALETTE, render
from fluidq.display.network_words import joined
from fluidq.display.numbers import figure
from fluidq.support.messages import counted, printable


def render_html(package: str, template: str, /, **values: object) -> Markup:
    """Fill `template`.html.jinja, from a package's folder. Values that are text are escaped."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package, "."), PackageLoader("fluidq.display", ".")]),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "counted": counted,
        "figure": _as_figure,
        "joined": joined,
        "phrases": phrases,
    }
    environment.globals |= {"version": fluidq.__version__, "palette": PALETTE}
    return Markup(environment.get_template(f"{template}.html.jinja").render(values))


def inline_svg(picture: Figure, name: str) -> Markup:
    """A figure as an SVG element. Each figure on a page needs a `name` of its own."""
    file = io.BytesIO()
    render(picture, file, "svg", salt=name)
    svg = file.getvalue().decode()  # Matplotlib has escaped its text
    # Groups have the same ids in every figure, and nothing refers to them.
    return Markup(re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :]))


def _as_figure(value: float | str) -> str:
    return value if isinstance(value, str) else figure(value, separator=",")
