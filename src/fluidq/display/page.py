"""Filling the template of an HTML page, which has no script and nothing to fetch.

A page's template extends `page.html.jinja`, which holds the header and the style.
"""

import io
import re

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

import fluidq
from fluidq.display.branches import phrases
from fluidq.display.canvas import PALETTE, render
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
    environment.filters |= {"counted": counted, "figure": _four_digits, "phrases": phrases}
    environment.globals |= {"version": fluidq.__version__, "palette": PALETTE}
    return Markup(environment.get_template(f"{template}.html.jinja").render(values))


def inline_svg(figure: Figure, name: str) -> Markup:
    """A figure as an SVG element. Each figure on a page needs a `name` of its own."""
    file = io.BytesIO()
    render(figure, file, "svg", salt=name)
    svg = file.getvalue().decode()  # Matplotlib has escaped its text
    # Groups have the same ids in every figure, and nothing refers to them.
    return Markup(re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :]))


def _four_digits(value: float | str) -> str:
    """Four significant digits, and no exponent on a number that people would write out."""
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if 9999.5 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"
