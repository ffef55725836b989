"""Where the dashboard and the sample are, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "_bundle" if (_PACKAGE / "_bundle").is_dir() else _PACKAGE.parent

APP = _ROOT / "app.py"
SERVER = _ROOT / "pages" / "parts" / "server.py"
SAMPLE = _ROOT / "sample_data"
TEMPLATES = SAMPLE / "templates"


def version() -> str:
    """The installed version of riskcore."""
    from importlib import metadata

    try:
        return metadata.version("riskcore")
    except metadata.PackageNotFoundError:
        return "(not installed)"
