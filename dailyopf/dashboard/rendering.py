"""The templates, style and scripts that the dashboard and the report have in common."""

from importlib.metadata import distribution
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from dailyopf.dashboard import wording

TEMPLATES = Path(__file__).with_name("templates")
STATIC = Path(__file__).with_name("static")
# Only Bokeh's scripts are used. Importing its Python side would cost most of a second.
LIBRARY_SCRIPTS = tuple(
    Path(str(distribution("bokeh").locate_file(f"bokeh/server/static/js/{name}")))
    for name in ("bokeh.min.js", "bokeh-api.min.js")
)


def new_environment(*folders: Path) -> Environment:
    """Return the dashboard's templates and those of other folders. They escape all text."""
    environment = Environment(
        loader=FileSystemLoader([*folders, TEMPLATES]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        figure=wording.figure,
        gap=wording.gap,
        cost=wording.cost,
        change=wording.change,
        share=wording.share,
        duration=wording.duration,
        dotted=wording.dotted,
    )
    return environment
