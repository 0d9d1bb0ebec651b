"""Calibration files: the ones that ship, and users' own. docs/calibrated.md gives the format."""

import math
import os
import re
from functools import lru_cache
from typing import Any

from ..linear.windows import SmoothK, TopHat
from ..support.stored import read_stored, shipped
from .first import COEFFICIENTS, FirstCalibration
from .form import BiasForm, Form
from .ranges import Ranges
from .second import SecondCalibration
from .uncertainty import Scatter

Calibration = FirstCalibration | SecondCalibration
VERSION = 2
#: The names that pin a shipped calibration, and their files.
SHIPPED = {"v1": "calibration-v1", "v2": "calibration"}
DEFAULT = "v2"
#: The windows that can have a section.
WINDOWS = (TopHat.name, SmoothK.name)


def load_calibration(
    choice: str | os.PathLike[str] | None, window: str = TopHat.name
) -> Calibration:
    """A window's calibration from a user's file, or from a shipped one by its name."""
    if window not in WINDOWS:
        raise ValueError(
            f"A calibration holds for the top-hat or the smooth-k window only, not for {window!r}. "
            "Use one of those, or the uncalibrated model."
        )
    if choice is None:
        return _load(DEFAULT, None, window)
    if not isinstance(choice, str | os.PathLike):
        raise ValueError(
            f"calibration must be {', '.join(map(repr, SHIPPED))} or a path, not {choice!r}."
        )
    name = os.fspath(choice)
    if name in SHIPPED and (isinstance(choice, str) or not os.path.isfile(name)):
        return _load(name, None, window)
    if re.fullmatch(r"[vV]\d+", name) and not os.path.isfile(name):
        raise ValueError(
            f"Unknown calibration {name!r}. Choose {' or '.join(map(repr, SHIPPED))}, give the "
            "path of a file, or upgrade hmf-excursion."
        )
    status = os.stat(name)
    return _load(os.path.abspath(name), (status.st_mtime_ns, status.st_size, status.st_ino), window)


def shipped_second(window: str = TopHat.name) -> SecondCalibration:
    """The shipped version 2, which fills in what a user's tables leave open."""
    calibration = _load("v2", None, window)
    assert isinstance(calibration, SecondCalibration)
    return calibration


def section_of(calibration: SecondCalibration) -> dict[str, Any]:
    """A window's section, as a file holds it."""
    window, shape = calibration.window, {}
    if isinstance(window, SmoothK):
        edge = None if window.edge == math.inf else window.edge
        shape = {"slope": window.beta, "edge": edge, "mass_factor": calibration.mass_factor}
    return {
        **shape,
        "coefficients": calibration.form._asdict(),
        "bias": calibration.bias._asdict(),
        "error": calibration.scatter._asdict(),
        "range": {name: list(ends) for name, ends in calibration.ranges._asdict().items()},
    }


@lru_cache(maxsize=16)
def _load(name: str, stamp: object, window: str) -> Calibration:
    """``stamp`` tells one state of a user's file from another. A shipped file has none."""
    content = read_stored(name if stamp else shipped(SHIPPED[name]), "calibration", VERSION)
    try:
        sections = {TopHat.name: content} if content["version"] == 1 else content["windows"]
        if window in sections:
            if content["version"] == 1:
                return _first(content)
            return from_section(sections[window], window, content.get("branching"))
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"The calibration {name} is damaged ({error!r}). Fit it again.") from None
    raise ValueError(
        f"The calibration {name} holds for the {' and '.join(sections) or 'no'} window only, not "
        f"for {window!r}. Leave calibration out to use the shipped one. To fit the smooth-k window "
        "yourself, the folder needs tables of ratios to cold dark matter too."
    )


def _first(content: dict[str, Any]) -> FirstCalibration:
    coefficients = _numbers(content["coefficients"], COEFFICIENTS)
    return FirstCalibration(coefficients, _ranges(content["range"], Ranges._fields[:4]))


def from_section(section: dict[str, Any], window: str, branching: Any = None) -> SecondCalibration:
    """The calibration in a window's section."""
    form = Form(*_numbers(section["coefficients"], Form._fields))
    if form.b0 <= 0:
        raise ValueError("the threshold b0 is not positive")
    parts = (
        form,
        BiasForm(*_numbers(section["bias"], BiasForm._fields)),
        Scatter(*_numbers(section["error"], Scatter._fields)),
        _ranges(section["range"], Ranges._fields),
    )
    if window == TopHat.name:
        return SecondCalibration(*parts, TopHat(), None, branching)
    slope, mass_factor = _numbers(section, ("slope", "mass_factor"))
    if mass_factor <= 0:
        raise ValueError("mass_factor is not positive")
    edge = math.inf if section["edge"] is None else float(section["edge"])
    return SecondCalibration(*parts, SmoothK(slope, edge), mass_factor, branching)


def _numbers(entries: dict[str, Any], names: tuple[str, ...]) -> tuple[float, ...]:
    values = tuple(float(entries[name]) for name in names)
    if not math.isfinite(sum(values)):
        raise ValueError("a coefficient is not finite")
    return values


def _ranges(entries: dict[str, Any], names: tuple[str, ...]) -> Ranges:
    ends = [(float(low), float(high)) for low, high in (entries[name] for name in names)]
    if not all(
        low <= high or name == "overdensity" for name, (low, high) in zip(names, ends, strict=True)
    ):
        raise ValueError("a range does not run from low to high")
    return Ranges(*ends)
