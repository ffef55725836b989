"""Streamlit's command line, with the first page's data loading while the browser opens."""

import gc
import os
import runpy
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path


@contextmanager
def _uncollected() -> Iterator[None]:
    """Modules live for ever, and searching them for garbage takes a sixth of their loading."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def warm_up() -> None:
    """Read the starting data, load the libraries, and set to work on what pages will need."""
    # A failure shows when the page tries again.
    with suppress(Exception):
        with _uncollected():
            from pages.parts.session import starting_point
            from riskcore.analysis.ahead import compile_in_background, likely_next
            from riskcore.background import BACKGROUND
            from riskcore.opening import AHEAD_VARIABLE

        compile_in_background()
        if os.environ.get(AHEAD_VARIABLE):
            BACKGROUND.start()
        data, study = starting_point()
        BACKGROUND.plan("launch", likely_next(data.analysis.with_study(study)))


def _keep_address_private() -> None:
    """Streamlit asks an outside service for this machine's address, and has no setting to stop it.

    The launcher's settings leave it one reason to ask: a request from an unknown origin.
    """
    with suppress(ImportError):
        vars(import_module("streamlit.net_util"))["get_external_ip"] = lambda: None


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
    import_module("streamlit")  # here, since two threads must not import it at once
    _keep_address_private()
    threading.Thread(target=warm_up, daemon=True).start()
    runpy.run_module("streamlit", run_name="__main__")
