"""What the text above a table says about its columns, units and redshift."""

import re

from .formats.labels import names_k
from .table import Table
from .vocabulary import K_UNITS, Length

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
#: P cannot be an inverse volume, but is often labelled as one.
_INVERTED_VOLUME = [(rf"\(h/{_PC}\)3|h3{_PC}-3|h3/{_PC}3|\(h{_PC}-1\)3", -1)]
_REDSHIFT = re.compile(
    r"(?:(?<![\w/])z|redshift)\s*(?:[=:]|(?<=redshift)\s)\s*(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)", re.I
)
_REDSHIFT_IN_NAME = re.compile(
    r"(?:(?<![a-z])(?:z|redshift)|(?<=pk)z)[=_ ]?(\d+(?:[.p,]\d+)?)", re.I
)
#: CLASS numbers its outputs z1, z2 and so on, whatever their redshifts.
_CLASS_OUTPUT = re.compile(r"z[1-9]\d?_(?=(pk|tk)(_\w+)?\.)", re.I)
_SCALE_IN_NAME = re.compile(r"(?<![a-z])a[=_]?([01]\.\d+)", re.I)
_SCALE_FACTOR = re.compile(r"(?:scale.factor(?: a)?|a_?exp|a_?start)\s*[=:]\s*(\d*\.?\d+)", re.I)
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

    def __init__(self, table: Table) -> None:
        self._path, self._meta = table.path, table.meta
        self._text = "\n".join(table.heading)
        # A title can have as many words as the table has columns. Labels would name k.
        trusted = table.meta or not table.heading or any(map(names_k, table.labels))
        self.labels = table.labels if trusted else []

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
        if re.match(r"(delta|δ|d)(\(k\))?(2|sq)|(4pi)?k3|.*dimensionless(?!\))", name):
            return "delta2"
        described = r"(?!t\(|tk|transfer).*(power|spectrum)|((non-?)?lin(ear)?|nl)p"
        if re.match(rf"p(?!hoton|hi|si)|{described}", name):
            return "power"
        transfer = r"-?t($|\(|k|ransfer|ot|cdm|m)|d?cdm|d?baryon|dg$|dtot|db$|delta[cbm]"
        return "transfer" if re.match(transfer, name) else None

    def is_ratio(self, column: int) -> bool:
        """Whether a label says that its column is divided by cold dark matter's."""
        return bool(re.search(r"ratio(?!n)|/[tp](\(k\))?l?cdm", self.name(column)))

    def nonlinear(self, column: int) -> bool:
        """Whether a label says that its spectrum is not the linear one."""
        pattern = r"non-?lin|halofit|hmcode|^(pk?|delta2|δ2|d2)?(\(k\))?(mm?)?nl"
        return bool(re.search(pattern, self.name(column)))

    def over_two_pi_cubed(self, column: int) -> bool:
        """Whether a column is said to hold P/(2π)³, as MUSIC's does."""
        factor = r"(\(2\.?(pi|π)\)3|8\.?(pi|π)3)"
        in_label = rf"/\(?{factor}|\(2(pi|π)\)-3"
        in_text = rf"(?<![a-z)])pk?(\(k\))?/\(?{factor}|smallerthancambbyafactor(of)?{factor}"
        return bool(
            re.search(in_label, self.name(column)) or re.search(in_text, _plain(self._text))
        )

    def k_unit(self, column: int) -> Length | None:
        """The unit of length in which k is given, if stated."""
        return self._unit(column, _WAVENUMBER, "k") or (
            K_UNITS["h/Mpc"] if re.match(r"k/?h\b|koverh", self.name(column)) else None
        )

    def power_unit(self, column: int) -> Length | None:
        """The unit of length in which P is given, if stated."""
        inverted = _lengths(self.label(column), _INVERTED_VOLUME)
        return inverted.pop() if len(inverted) == 1 else self._unit(column, _VOLUME, "P")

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

    def hubble(self, given: float | None) -> float | None:
        """The h that the file stores, or else the one given."""
        stored = self._meta.get("h")
        return stored if isinstance(stored, int | float) else given

    def labelled_redshift(self, column: int) -> float | None:
        """The redshift in a column's own label, if there is one."""
        found = _REDSHIFT.search(self.label(column))
        return float(found[1].replace(",", ".")) if found else None

    def redshift(self, column: int) -> float | None:
        """The redshift of a column, if stated."""
        for key in ("redshift", "z"):
            if isinstance(self._meta.get(key), int | float):
                return float(self._meta[key])
        stated = _REDSHIFT.findall(self.label(column)) or _REDSHIFT.findall(self._text)
        values = sorted({float(value.replace(",", ".")) for value in stated})
        if len(values) > 1:
            raise ValueError(
                f"{self._path}: the header names several redshifts, {values}. "
                "State the one that holds with redshift= (--file-redshift)."
            )
        return values[0] if values else None

    def hinted_redshift(self) -> tuple[float, str] | None:
        """A redshift that the file's name or a scale factor suggests, and the words that do."""
        name = _CLASS_OUTPUT.sub("", self._path.name)
        if found := _REDSHIFT_IN_NAME.search(name):
            z = float(re.sub("[pP,]", ".", found[1]))
            return z, f"Its name says z = {z:g}"
        for place, found in (
            ("name", _SCALE_IN_NAME.search(name)),
            ("header", _SCALE_FACTOR.search(self._text)),
        ):
            if found and 0 < (a := float(found[1])) <= 1:
                return 1 / a - 1, f"Its {place} says a = {a:g}, which is z = {1 / a - 1:.4g}"
        return None
