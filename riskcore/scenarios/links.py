"""Scenarios as text for a URL."""

import base64
import zlib
from dataclasses import replace

from pydantic import TypeAdapter

from riskcore.messages import RiskcoreError
from riskcore.scenarios.scenario import Scenario


def scenario_link(scenario: Scenario) -> str:
    """A scenario as text for a URL, led by its format's version."""
    paths = {name: tuple(float(f"{v:.7g}") for v in path) for name, path in scenario.paths.items()}
    packed = zlib.compress(
        TypeAdapter(Scenario).dump_json(replace(scenario, paths=paths), exclude_defaults=True)
    )
    return "1." + base64.urlsafe_b64encode(packed).decode().rstrip("=")


def scenario_from_link(text: str) -> Scenario:
    version, _, packed = text.partition(".")
    try:
        if version == "1":
            content = zlib.decompressobj().decompress(
                base64.urlsafe_b64decode(packed + "=="), 2**20
            )
            return TypeAdapter(Scenario).validate_json(content)
    except (ValueError, zlib.error):
        pass
    raise RiskcoreError(
        "The link's scenario is cut off, or from a newer riskcore. Ask for the whole link."
    )
