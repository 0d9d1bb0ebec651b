"""Versioned JSON files: the ones that ship, and users' own calibrations."""

import json
import os
from importlib import resources
from pathlib import Path
from typing import Any


def read_stored(path: str | os.PathLike[str] | None, kind: str, newest: int) -> dict[str, Any]:
    """The contents of a file of this kind, or of the shipped one if ``path`` is None."""
    file = (
        resources.files("hmf_excursion") / "data" / f"{kind}.json" if path is None else Path(path)
    )
    try:
        content = json.loads(file.read_bytes())
    except ValueError as error:
        raise ValueError(f"{file} is not a {kind} file: it is not valid JSON ({error}).") from None
    if not isinstance(content, dict) or content.get("format") != f"hmf-excursion {kind}":
        raise ValueError(f'{file} is not a {kind} file: it lacks "format": "hmf-excursion {kind}".')
    if content.get("version") not in range(1, newest + 1):
        raise ValueError(
            f"{file} has format version {content.get('version')!r}, and this release reads up to "
            f"{newest}. Upgrade hmf-excursion."
        )
    return content
