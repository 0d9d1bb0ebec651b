"""What the text above a table says about its columns, units and redshift."""

import re
from typing import Any

from astropy.table.meta import YamlParseError, get_header_from_yaml

from .text_table import TextTable, split

#: A unit of length, as (its size in Mpc, its power of h). Mpc/h is (1, -1).
Length = tuple[float, int]
K_UNITS: dict[str, Length] = {
    "h/Mpc": (1, -1),
    "1/Mpc": (1, 0),
    "h/kpc": (1e-3, -1),
    "1/kpc": (1e-3, 0),
}

_SIZES = {"k": 1e-3, "m": 1.0, "g": 1e3}
_PC = r"([kmg])pc"
_WAVENUMBER = [
    (
        rf"h(?:/{_PC}(?![-\d])|{_PC}-1)|{_PC}-1h(?![a-z])"
        rf"|1/\({_PC}/h\)|\({_PC}/h\)-1|\(h-1{_PC}\)-1",
        -1,
    ),
    (rf"(?:1|k)/{_PC}(?![-\d])|{_PC}-1", 0),
]
_VOLUME = [
    (
        rf"\({_PC}/h\)3|{_PC}/h3|{_PC}3/h3|h-3{_PC}3|{_PC}3h-3"
        rf"|\(h-1{_PC}\)3|\({_PC}h-1\)3|\(h/{_PC}\)-3",
        -1,
    ),
    (rf"{_PC}3|\({_PC}\)3", 0),
]
_REDSHIFT = re.compile(
    r"(?:(?<![\w/])z|redshift)\s*(?:[=:]|(?<=redshift)\s)\s*(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)", re.I
)
_SUPERSCRIPTS = str.maketrans("⁻¹²³₁₀[]", "-12310()")


def _plain(text: str) -> str:
    """Text without the many ways to write a power or a product."""
    text = text.translate(_SUPERSCRIPTS).lower().replace("littleh", "h")
    text = re.sub(r"\\(mathrm|rm|text|left|right)|[\s^*{}$\\_·\"']", "", text)
    return re.sub(r"\((-?\d)\)", r"\1", text)


def _lengths(text: str, patterns: list[tuple[str, int]]) -> set[Length]:
    found = set()
    # A comma keeps "with" or "length" from lending its h to the unit that follows.
    text = _plain(re.sub(r"(?i)\b(?!littleh)[a-z]+h\b", ",", text))
    for pattern, power_of_h in patterns:
        for match in re.finditer(pattern, text):
            found.add((_SIZES[next(filter(None, match.groups()))], power_of_h))
        text = re.sub(pattern, ",", text)
    return found


class Header:
    """A table's column labels, with their units, and the rest of its heading."""

    def __init__(self, table: TextTable) -> None:
        self._path = table.path
        self._text = "\n".join(table.header)
        self.meta: dict[str, Any] = {}
        self.labels = self._ecsv_labels(table.header) or _labels(table)

    def _ecsv_labels(self, lines: list[str]) -> list[str]:
        lines = [
            line.strip('"').rstrip(';,\t" ') if line.startswith('"') else line for line in lines
        ]
        start = next((i for i, line in enumerate(lines) if line.startswith("# %ECSV")), None)
        if start is None:
            return []
        try:
            header = get_header_from_yaml(
                [line[2:] for line in lines[start + 1 :] if line.startswith("# ")]
            )
            self.meta = dict(header.get("meta") or {})
            self._text = ""
            return [
                column["name"] + (f" [{column['unit']}]" if column.get("unit") else "")
                for column in header["datatype"]
            ]
        except (YamlParseError, KeyError, TypeError, AttributeError, ValueError):
            raise ValueError(
                f"{self._path}: its ECSV header is damaged. Write the file again."
            ) from None

    def label(self, column: int) -> str:
        """A column's label, or nothing."""
        return self.labels[column] if column < len(self.labels) else ""

    def name(self, column: int) -> str:
        """A label in lower case, without punctuation or a leading logarithm."""
        return re.sub(r"^(log10|log|lg|ln)?\(?", "", _plain(self.label(column)))

    def base(self, column: int) -> float | None:
        """The base of the logarithm that a label names, if it does."""
        label = _plain(self.label(column))
        if label.startswith("ln"):
            return 2.718281828459045
        return 10.0 if label.startswith(("log", "lg")) or "dex(" in label else None

    def quantity(self, column: int) -> str | None:
        """``"power"``, ``"delta2"`` or ``"transfer"``, if the label says."""
        name = self.name(column)
        if re.match(r"(delta|δ|d)(\(k\))?(2|sq)|k3|dimensionless", name):
            return "delta2"
        if re.match(r"t($|\(|k|ransfer|ot|cdm|m)|d?cdm|d?baryon|dg$|dtot|db$", name):
            return "transfer"
        return "power" if re.match(r"p(?!hoton|hi|si)|matterpower", name) else None

    def k_unit(self, column: int) -> Length | None:
        """The unit of length in which k is given, if stated."""
        return self._unit(column, _WAVENUMBER, "k") or (
            K_UNITS["h/Mpc"] if re.match(r"k/?h\b|koverh", self.name(column)) else None
        )

    def power_unit(self, column: int) -> Length | None:
        """The unit of length in which P is given, if stated."""
        return self._unit(column, _VOLUME, "P")

    def _unit(self, column: int, patterns: list[tuple[str, int]], what: str) -> Length | None:
        label = self.label(column)
        found = _lengths(label, patterns)
        unknown = not found and re.search(r"pc|\[(?!-?\]|k\]).+\]", label, re.I) is not None
        if not found and not unknown:
            found = _lengths(self._text, patterns)
        if unknown or len(found) > 1:
            raise ValueError(
                f"{self._path}: cannot tell the unit of {what} from "
                f"{(label or self._text)[:80]!r}. State it with k_unit= (--k-unit)."
            )
        return found.pop() if found else None

    def redshift(self, column: int) -> float | None:
        """The redshift of a column, if stated."""
        for key in ("redshift", "z"):
            if isinstance(self.meta.get(key), int | float):
                return float(self.meta[key])
        stated = _REDSHIFT.findall(self.label(column)) or _REDSHIFT.findall(self._text)
        values = sorted({float(value.replace(",", ".")) for value in stated})
        if len(values) > 1:
            raise ValueError(
                f"{self._path}: the header names several redshifts, {values}. "
                "State the one that holds with redshift= (--file-redshift)."
            )
        return values[0] if values else None


def _labels(table: TextTable) -> list[str]:
    """The labels on the last line of the header that has one for each column."""
    width = len(table.first_row)
    for line in reversed(table.header):
        line = line.lstrip("#%!/ ").replace("\\,", " ")
        # With spaces between columns, a unit in brackets belongs to the name before it.
        words = re.findall(
            r"[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\))[^\s\[(]*)*", line
        )
        numbered = re.split(r"(?:^|\s)\d+:", line)[1:]
        delimited = [split(line, mark) for mark in (table.delimiter, "\t", ",", ";") if mark]
        for labels in (numbered, *delimited, re.split(r"\s{2,}", line.strip()), words):
            names_k = any(
                re.match(r"\W*(log_?\W*10|log|lg|ln)?[\W_]*(k|wavenumber)", x, re.I) for x in labels
            )
            if names_k and (len(labels) == width or (len(labels) > width and labels is not words)):
                return [label.strip() for label in labels]
    return []
