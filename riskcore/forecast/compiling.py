"""Getting the compiled loop, without a page's having to wait for the compiler."""

import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from types import ModuleType

_LOOP = "riskcore.forecast.loop"
_under_way = threading.Event()


def compiled_loop() -> ModuleType | None:
    """None while it is compiled in the background, or if numba does not work on this machine."""
    return None if _under_way.is_set() else _load()


def compile_in_background() -> None:
    """Until it is ready, projections take the general path, which gives the same figures."""

    def work() -> None:
        # The compiler would slow every thread, so another process fills numba's cache.
        with suppress(OSError):
            subprocess.run([sys.executable, "-c", f"import {_LOOP}"], capture_output=True)
        _load()
        _under_way.clear()

    _under_way.set()
    threading.Thread(target=work, daemon=True).start()


@cache
def _load() -> ModuleType | None:
    try:
        return import_module(_LOOP)
    except (ImportError, OSError):
        return None
