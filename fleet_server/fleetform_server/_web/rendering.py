"""HTML from templates. Every value is escaped unless a template says otherwise."""

from datetime import UTC, datetime
from importlib.metadata import distribution
from pathlib import Path

import jinja2

from fleetform._messages.payloads import now

STATIC = Path(__file__).with_name("static")


def plotly_script() -> Path:
    """The library comes with the installed plotly package, which is not imported."""
    return Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))


def _when(time: datetime) -> str:
    return time.astimezone(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def _ago(time: datetime) -> str:
    seconds = max(0, (now() - time).total_seconds())
    size, unit = next(
        ((size, unit) for size, unit in ((86400, "d"), (3600, "h"), (60, "min")) if seconds >= 2 * size), (1, "s")
    )
    return "just now" if seconds < 10 else f"{seconds // size:.0f} {unit} ago"


_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {"when": _when, "ago": _ago}


def render(template: str, **values: object) -> str:
    return _templates.get_template(template).render(values)
