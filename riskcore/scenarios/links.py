"""Scenarios as text for a URL."""

import base64
import zlib
from dataclasses import replace

from pydantic import TypeAdapter

from riskcore.data.reading import Reading
from riskcore.messages import RiskcoreError
from riskcore.scenarios.older import with_footing
from riskcore.scenarios.scenario import Scenario

_VERSIONS = ("1", "2", "3")  # 2 can confine a shock to a segment, and 3 has the footing
_MOST_BYTES = 2**20  # a link is never unpacked beyond this


def scenario_link(scenario: Scenario) -> str:
    """A scenario as text for a URL, led by its format's version."""
    bare = replace(scenario, reading=Reading())
    packed = zlib.compress(TypeAdapter(Scenario).dump_json(bare, exclude_defaults=True))
    version = _VERSIONS[-1]
    return f"{version}." + base64.urlsafe_b64encode(packed).decode().rstrip("=")


def scenario_from_link(text: str) -> Scenario:
    """The inverse of `scenario_link`. Damaged text raises a RiskcoreError."""
    version, _, packed = text.partition(".")
    try:
        if version in _VERSIONS:
            compressed = base64.urlsafe_b64decode(packed + "==")
            content = zlib.decompressobj().decompress(compressed, _MOST_BYTES)
            scenario = TypeAdapter(Scenario).validate_json(content)
            return scenario if version == _VERSIONS[-1] else with_footing(scenario)
    except (ValueError, zlib.error):
        pass
    raise RiskcoreError(
        "The link's scenario is cut off, or from a newer riskcore. Ask for the whole link."
    )
