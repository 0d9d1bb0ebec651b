"""Calibration files: the shipped ones, and users' own.

docs/reference/calibration-files.md gives the format.
"""

import json
import math
import os
import re
from functools import lru_cache
from typing import Any

from ..linear.windows import SmoothK, TopHat, Window
from ..support.stored import read_stored, shipped
from .first import FirstCalibration
from .fitted import Calibration as Calibration
from .form import Terms
from .older import upgraded
from .ranges import Ranges
from .uncertainty import Scatter

VERSION = 3
#: The names that pin a shipped calibration. "v2" is in data/calibration-v2.json, and so on.
SHIPPED, DEFAULT = ("v1", "v2", "v3"), "v3"
#: The windows that can be calibrated.
WINDOWS = (TopHat.name, SmoothK.name)
#: The sums of terms that each window has.
SUMS = ("threshold", "log_amplitude", "gain", "offset")
#: The sections that other layers fit, and the calibration that lends each to a file that lacks it.
#: That is the first to have had it, so that a file's numbers never change.
SECTIONS = {"branching": "v2", "structure": "v3"}

Choice = str | os.PathLike[str] | None


def load_calibration(
    choice: Choice, window: str = TopHat.name, kind: str = "rockstar"
) -> Calibration:
    """The calibration for a window and a kind of mass, by its name or from a user's file."""
    if window not in WINDOWS:
        raise ValueError(
            f"A calibration holds for the top-hat or the smooth-k window only, not for {window!r}. "
            "Use one of those, or model='theory'."
        )
    return _load(*_locate(choice), window, kind)


def read_calibration(choice: Choice) -> dict[str, Any]:
    """The whole content of a calibration's file, in today's layout and with every section."""
    return _read(*_locate(choice))


def calibration_in(content: dict[str, Any], window: str, kind: str) -> Calibration:
    """One window's calibration for one kind of mass, from a file's content."""
    entry = content["windows"][window]
    sums: dict[str, Any] = {name: Terms.from_json(entry[name]) for name in SUMS}
    if sum(value for product, value in sums["threshold"].terms if not product) <= 0:
        raise ValueError("the threshold's constant term is not positive")
    error, ends = (entry["masses"][kind][key] for key in ("error", "range"))
    shape, mass_factor = window_in(window, entry)
    return (FirstCalibration if content["version"] == 1 else Calibration)(
        **sums,
        scatter=None if content["version"] == 1 else Scatter.from_json(error),
        ranges=Ranges.from_json(ends),
        kind=kind,
        window=shape,
        mass_factor=mass_factor,
        sections=content["sections"],
    )


def window_in(name: str, entry: dict[str, Any]) -> tuple[Window, float | None]:
    """The window that a file's entry describes, and its mass factor."""
    if name == TopHat.name:
        return TopHat(), None
    edge, mass_factor = entry["edge"], float(entry["mass_factor"])
    if not 0 < mass_factor < math.inf:
        raise ValueError("mass_factor is not positive")
    return SmoothK(float(entry["slope"]), math.inf if edge is None else float(edge)), mass_factor


def _locate(choice: Choice) -> tuple[str, object]:
    """A shipped calibration's name and None; or a path, and a stamp that changes with its file."""
    if choice is None:
        return DEFAULT, None
    names = ", ".join(map(repr, SHIPPED))
    if not isinstance(choice, str | os.PathLike):
        raise ValueError(f"calibration must be {names} or a path, not {choice!r}.")
    name = os.fspath(choice)
    if name in SHIPPED and (isinstance(choice, str) or not os.path.isfile(name)):
        return name, None
    if re.fullmatch(r"[vV]\d+", name) and not os.path.isfile(name):
        raise ValueError(
            f"Unknown calibration {name!r}. Choose one of {names}, give the path of a file, or "
            "upgrade hmf-excursion."
        )
    status = os.stat(name)
    return os.path.abspath(name), (status.st_mtime_ns, status.st_size, status.st_ino)


@lru_cache(maxsize=32)
def _load(name: str, stamp: object, window: str, kind: str) -> Calibration:
    content = _read(name, stamp)
    try:
        windows = content["windows"]
        kinds = list(windows[window]["masses"]) if window in windows else []
        if kind in kinds:
            return calibration_in(content, window, kind)
        refusal = _lacks_kind(content, kind, kinds) if kinds else _lacks_window(window, windows)
    except _DAMAGE as error:
        raise _damaged(name, error) from None
    raise ValueError(f"The calibration {name} {refusal}")


def _read(name: str, stamp: object) -> dict[str, Any]:
    content = read_stored(name if stamp else shipped(f"calibration-{name}"), "calibration", VERSION)
    try:
        content = upgraded(content)
        sections = dict(content.get("sections", {}))
    except _DAMAGE as error:
        raise _damaged(name, error) from None
    for section, lender in SECTIONS.items():
        if section not in sections:
            own = None if stamp else _shipped_section(name, section)
            sections[section] = own or _shipped_section(lender, section)
    return {**content, "sections": sections}


def _shipped_section(name: str, section: str) -> Any:
    """From version 3 on each section has a file of its own. None if the calibration lacks it."""
    for path in (shipped(f"calibration-{name}-{section}"), shipped(f"calibration-{name}")):
        if path.is_file():
            content = json.loads(path.read_bytes())
            return content if path.stem.endswith(section) else content.get(section)
    return None


#: What reading a file's content raises where it is not laid out as it should be.
_DAMAGE = (AttributeError, KeyError, TypeError, ValueError)


def _damaged(name: str, error: Exception) -> ValueError:
    return ValueError(f"The calibration {name} is damaged ({error!r}). Fit it again.")


def _lacks_window(window: str, windows: dict[str, Any]) -> str:
    return (
        f"holds for the {' and '.join(windows) or 'no'} window only, not for {window!r}. Leave "
        "calibration out to use the shipped one. To fit the smooth-k window yourself, the folder "
        "needs tables of ratios to cold dark matter too."
    )


def _lacks_kind(content: dict[str, Any], kind: str, kinds: list[str]) -> str:
    def option(one: str) -> str:
        return "mdef='fof'" if one == "fof" else f"spheres with finder={one!r}"

    held = " and ".join(map(option, kinds))
    if content["version"] < VERSION:
        held = "spheres only, and does not tell halo finders apart"
    return (
        f"has no fit for {option(kind)}: it is for {held}. Leave calibration out to use the "
        "shipped one, or fit tables of such haloes with hmf-excursion calibrate."
    )
