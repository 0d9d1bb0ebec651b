"""Ratios of a transfer function to that of cold dark matter, one or many to a file."""

import os
import re
from collections.abc import Sequence

import numpy as np

from ..support.checks import Array
from ..support.warning import warn
from . import shapes
from .curves import Curves
from .vocabulary import K_UNITS

#: A ratio starts near 1. A column that starts outside this range is something else.
POSSIBLE_START = (0.1, 10.0)
#: No viable dark matter halves the amplitude by this k, in h/Mpc. A whole transfer function does.
STILL_COLD = 0.1
#: At most this many models are named in a message.
LISTED = 60

_ERROR = re.compile(r"(.*[^a-z])?(err|error|sigma|std|unc\w*)([^a-z].*)?", re.I)
_SQUARED = re.compile(
    r"p(k|\(k\)|ower)?(ratio|rel)|power|p[^/]*/p|ratioofpower|.*squared"
    r"|\(?\|?(t|tk|tf|transfer|t?ratio)(\(k\))?\|?\)?(2|sq)(\(k\))?$|\(t[^/]*/t[^/]*\)2$|t[^/]*2/t[^/]*2$"
)


class RatioFile:
    """A file's models. Each is a column of its own, or a block of rows with a name beside it."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        k_unit: str | None = None,
        h: float | None = None,
        columns: Sequence[int | str] | None = None,
    ) -> None:
        self._curves = curves = Curves(path, k_unit, columns)
        self._h = curves.header.hubble(h)
        everything, of_model = curves.rows, self._model_column()
        values = [i for i in curves.others if i != of_model and self._could_be_ratio(i)]
        if curves.chosen is not None:
            values = [curves.chosen]
        named = [i for i in values if re.search("ratio|/", curves.header.name(i))]
        values = named or values or curves.others[:1]
        #: Each model's column and rows.
        self._models: dict[str, tuple[int, Array]] = {}
        if of_model is None:
            for i in values:
                self._models[curves.table.labels[i] if curves.table.labels else str(i)] = (
                    i,
                    everything,
                )
        else:
            names = curves.table.text(of_model)
            for name in dict.fromkeys(names.tolist()):
                self._models[name] = values[0], np.flatnonzero(names == name)

    @property
    def models(self) -> list[str]:
        """The models' names, in the file's order."""
        return list(self._models)

    def _model_column(self) -> int | None:
        """The column that names the rows' models: of text, or the first if k starts over."""
        curves = self._curves
        steps = np.diff(curves.numbers(curves.of_k))
        repeats = steps.size > 0 and steps.min() <= 0 <= steps.max()
        for i in range(curves.table.width):
            if i in (curves.of_k, curves.chosen):
                continue
            called = curves.header.name(i) in ("model", "name", "label", "run")
            placed = repeats and (i < curves.of_k or i not in curves.numeric)
            if (called or placed) and 2 * len(set(curves.table.text(i))) <= len(curves.table):
                return i
        return None

    def _could_be_ratio(self, column: int) -> bool:
        curves = self._curves
        start = curves.table.numbers(column, finite=False)[np.argmin(curves.numbers(curves.of_k))]
        logarithmic = curves.header.base(column) or curves.numbers(curves.of_k).min() < 0
        near_one = logarithmic or POSSIBLE_START[0] < abs(start) < POSSIBLE_START[1]
        return bool(near_one) and not _ERROR.fullmatch(curves.header.label(column))

    def read(
        self, model: str | float | None = None, quantity: str | None = None
    ) -> tuple[Array, Array, list[str]]:
        """One model's k in h/Mpc, its ratio of amplitudes, and notes."""
        curves, name = self._curves, self._find(model)
        column, curves.rows = self._models[name]
        earlier = len(curves.notes)
        k, ratio = curves.read(column, None, signed=True, fewest=2)
        length = curves.stated_unit or K_UNITS["h/Mpc"]
        k = k / curves.in_mpc_over_h(length, self._h)
        self._check(k, np.abs(ratio), column)
        what = "T/T_CDM"
        if quantity == "power" or (not quantity and _SQUARED.match(curves.header.name(column))):
            ratio, what = np.sqrt(np.abs(ratio)), "P/P_CDM"
        which = f", of the model {name}" * (len(self._models) > 1)
        notes = [*curves.describe_k(k, length), f"column {column}: {what}{which}", *curves.notes]
        del curves.notes[earlier:]
        return k, ratio, [f"ratio: {note}" for note in notes]

    def _find(self, model: str | int | float | None) -> str:
        if model is None and len(self._models) == 1:
            return self.models[0]
        for same in (str, _folded):
            found = [name for name in self._models if same(name) == same(model)]
            if len(found) == 1 and model is not None:
                return found[0]
        problem = "holds several models" if model is None else f"has no model {model!r}"
        raise ValueError(
            f"{self._curves.path} {problem}. Choose with model= (--ratio-model) from "
            f"{', '.join(self.models[:LISTED])}{'...' * (len(self._models) > LISTED)}."
        )

    def _check(self, k: Array, size: Array, column: int) -> None:
        path = self._curves.path
        if not POSSIBLE_START[0] < size[0] < POSSIBLE_START[1]:
            other = {
                "transfer": "It may be for Spectrum.read_transfer (--transfer FILE)",
                "power": "It may be for Spectrum.read (--spectrum FILE)",
            }.get(str(shapes.kind(k, size)), "Choose k and the ratio with columns=")
            raise ValueError(
                f"{path}: column {column} starts at {size[0]:.3g}, and a ratio to cold "
                f"dark matter starts near 1. {other}."
            )
        if k[0] < STILL_COLD < k[-1] and np.interp(STILL_COLD, k, size) < 0.5 * size[0]:
            warn(
                f"{path}: the ratio has halved by k = {STILL_COLD} h/Mpc. If it is a whole "
                "transfer function, read it with Spectrum.read_transfer (--transfer FILE). If k is "
                "not in h/Mpc, state k_unit=."
            )


def _folded(name: object) -> str | float:
    """A name without its case, or the number that it spells."""
    try:
        return float(str(name))
    except ValueError:
        return str(name).strip().lower()


def read_ratios(path: str | os.PathLike[str]) -> dict[str, tuple[Array, Array]]:
    """k in h/Mpc and T/T_CDM for every model in a file."""
    file = RatioFile(path)
    return {model: file.read(model)[:2] for model in file.models}
