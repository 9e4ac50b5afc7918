"""The files that a browser needs: ours, and plotly's JavaScript from its installed package."""

from importlib.util import find_spec
from pathlib import Path

from daq.errors import PeakwatchError

STATIC = Path(__file__).with_name("static")
PLOTLY = "plotly.min.js"

# Not from `mimetypes`, which on Windows may call a script plain text.
CONTENT_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html", ".svg": "image/svg+xml"}


def files() -> dict[str, Path]:
    """Every asset by its name. Nothing else is ever served."""
    return {path.name: path for path in STATIC.iterdir() if path.suffix in CONTENT_TYPES} | {
        PLOTLY: _plotly()
    }


def _plotly() -> Path:
    spec = find_spec("plotly")  # Importing it would cost time and memory.
    if spec and spec.origin and (path := Path(spec.origin).parent / "package_data" / PLOTLY).is_file():
        return path
    raise PeakwatchError("plotly's JavaScript is missing; run `pip install --force-reinstall plotly`")
