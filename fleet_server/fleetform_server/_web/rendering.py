"""HTML from templates. Every value is escaped unless a template says otherwise."""

import base64
import gzip
from datetime import UTC, datetime
from importlib.metadata import distribution
from pathlib import Path

import jinja2
import msgspec

from fleetform._messages.payloads import now
from fleetform_server._web.nouns import nouns_for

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


def _signed(change: float, decimals: int) -> str:
    """With its sign, unless it rounds to zero."""
    return f"{change:+.{decimals}f}" if round(change, decimals) else f"{0:.{decimals}f}"


def _packed(spec: object) -> str:
    """A figure as `timelines.js` unpacks it: a fifth of the size, and nothing to parse until it is drawn."""
    return base64.b64encode(gzip.compress(msgspec.json.encode(spec), compresslevel=4, mtime=0)).decode()


_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {"when": _when, "ago": _ago, "signed": _signed, "packed": _packed, "nouns": nouns_for}


def render(template: str, **values: object) -> str:
    return _templates.get_template(template).render(values)


def render_standalone(template: str, **values: object) -> str:
    """A page that holds its own style and scripts, and needs neither a server nor the internet."""
    paths = (plotly_script(), STATIC / "plots.js", STATIC / "timelines.js")
    scripts = [path.read_text("utf-8").replace("</script", "<\\/script") for path in paths]
    return render(template, style=(STATIC / "style.css").read_text("utf-8"), scripts=scripts, **values)
