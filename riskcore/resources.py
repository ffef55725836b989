"""Where the dashboard and the sample are, in a wheel or in a checkout, and how files are saved."""

import os
import shutil
from pathlib import Path
from uuid import uuid4

from riskcore.messages import RiskcoreError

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


def write_file(target: Path, content: bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves an earlier file whole."""
    if target.exists() and not target.is_file():  # such as a pipe, which has nothing to lose
        target.write_bytes(content)
        return
    target = target.resolve()
    beside = target.with_name(f".{uuid4().hex}.part")
    try:
        with beside.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, beside)
        beside.replace(target)
    except OSError as error:
        raise RiskcoreError(
            f"Cannot write {target.name}: {error.strerror}. Any earlier file is as it was. Make "
            "room, or choose another folder."
        ) from None
    finally:
        beside.unlink(missing_ok=True)
