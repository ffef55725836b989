"""Scenarios as text for a URL."""

import base64
import zlib
from dataclasses import replace

from pydantic import TypeAdapter

from riskcore.data.reading import Reading
from riskcore.messages import RiskcoreError
from riskcore.scenarios.scenario import Scenario

_VERSIONS = ("1", "2")  # version 2 can confine a shock to a segment
_MOST_BYTES = 2**20  # a link is never unpacked beyond this


def scenario_link(scenario: Scenario) -> str:
    """A scenario as text for a URL, led by its format's version. Paths keep 7 digits."""
    paths = {name: tuple(float(f"{v:.7g}") for v in path) for name, path in scenario.paths.items()}
    packed = zlib.compress(
        TypeAdapter(Scenario).dump_json(
            replace(scenario, paths=paths, reading=Reading()), exclude_defaults=True
        )
    )
    version = _VERSIONS[any(shock.where for shock in scenario.shocks)]
    return f"{version}." + base64.urlsafe_b64encode(packed).decode().rstrip("=")


def scenario_from_link(text: str) -> Scenario:
    """The inverse of `scenario_link`. Damaged text raises a RiskcoreError."""
    version, _, packed = text.partition(".")
    try:
        if version in _VERSIONS:
            compressed = base64.urlsafe_b64decode(packed + "==")
            content = zlib.decompressobj().decompress(compressed, _MOST_BYTES)
            return TypeAdapter(Scenario).validate_json(content)
    except (ValueError, zlib.error):
        pass
    raise RiskcoreError(
        "The link's scenario is cut off, or from a newer riskcore. Ask for the whole link."
    )
