"""Tables of halo abundance from simulations and emulators. docs/calibrated.md gives the format."""

import csv
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import camb
import numpy as np
from colossus.cosmology.cosmology import Cosmology

from hmf_excursion import Haloes, Spectrum
from hmf_excursion.abundance.masses import mass_definition
from hmf_excursion.support.checks import Array

VERSION = 1
PARAMETERS = ("Om", "Ob", "h", "ns", "sigma8")
#: Rows are kept above these values: rarer or poorly resolved haloes are too uncertain.
CUTS = {"dndlnm": 3e-7, "n_part": 500, "count": 1000}
#: The two largest MultiDark boxes fall 10 to 30% below the others at z ≥ 1.
SKIPPED_BOXES = ("BigMDPL", "HugeMDPL")


class Source:
    """One file: its header, as "# Key: text" lines, and its rows."""

    def __init__(self, path: Path) -> None:
        self.path = path
        raw = path.read_bytes()
        text = raw.decode(
            "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
        )
        lines = [
            (number, line.strip())
            for number, line in enumerate(text.splitlines(), 1)
            if line.strip(" \t,;")
        ]
        pairs = (re.match(r"#\s*([\w ]+):\s*(.*)", line) for _, line in lines)
        self.header = {pair[1].lower(): pair[2] for pair in pairs if pair}
        if self.header.get("format", "1") != str(VERSION):
            raise ValueError(
                f"{path} has format {self.header['format']}, and this release reads {VERSION}."
            )
        body = [(number, line) for number, line in lines if not line.startswith("#")]
        if len(body) < 2:
            raise ValueError(
                f"{path} has no rows. It needs a line of column names, and data below it."
            )
        delimiter = max(",;\t", key=body[0][1].count)
        names, *rows = (
            [cell.strip() for cell in row]
            for row in csv.reader((line for _, line in body), delimiter=delimiter)
        )
        self.columns = [name.lower() for name in names]
        self._rows = {number: row for (number, _), row in zip(body[1:], rows, strict=True)}

    def text(self, column: str) -> np.ndarray:
        """A column as strings."""
        for number, row in self._rows.items():
            if len(row) != len(self.columns):
                raise ValueError(
                    f"{self.path}, line {number}: {len(row)} cells under {len(self.columns)} "
                    "column names."
                )
        return np.array([row[self.columns.index(column)] for row in self._rows.values()])

    def __getitem__(self, column: str) -> Array:
        try:
            return np.char.replace(self.text(column), ",", ".").astype(float)
        except ValueError as error:
            raise ValueError(f"{self.path}, column {column!r}: {error}") from None

    def keep(self, cuts: dict[str, float]) -> np.ndarray:
        """The rows that pass these lower limits, for the columns that the file has."""
        kept = np.ones(len(self._rows), dtype=bool)
        for column in set(cuts) & set(self.columns):
            kept &= self[column] > cuts[column]
        return kept & ~np.isin(self.text("box"), SKIPPED_BOXES) if "box" in self.columns else kept

    def cosmology(self) -> tuple[Any, Spectrum]:
        """The file's flat ΛCDM cosmology and spectrum: CAMB's, unless the header names a file."""
        line = self.header.get("cosmology", "")
        found = [re.search(rf"\b{name}\s*=\s*(\d*\.?\d+)", line) for name in PARAMETERS]
        if not all(found):
            raise ValueError(
                f"{self.path} needs a line such as '# Cosmology: Om=0.31, Ob=0.049, h=0.68, "
                "ns=0.96, sigma8=0.81'."
            )
        values = [float(match[1]) for match in found]
        if "spectrum" in self.header:
            return colossus_cosmology(*values), Spectrum.read(
                self.path.parent / self.header["spectrum"], h=values[2], sigma8=values[4]
            )
        return colossus_cosmology(*values), camb_spectrum(*values)

    def haloes(self, **options: Any) -> Haloes:
        """Our haloes for the file's cosmology."""
        cosmo, spectrum = self.cosmology()
        return Haloes(
            spectrum, omega_m=cosmo.Om0, growth=cosmo.growthFactor, omega_m_z=cosmo.Om, **options
        )


@cache
def colossus_cosmology(omega_m: float, omega_b: float, h: float, n_s: float, sigma8: float) -> Any:
    return Cosmology(
        name="table", Om0=omega_m, Ob0=omega_b, H0=100 * h, ns=n_s, sigma8=sigma8, persistence=""
    )


@cache
def camb_spectrum(omega_m: float, omega_b: float, h: float, n_s: float, sigma8: float) -> Spectrum:
    results = camb.get_results(
        camb.set_params(
            H0=100 * h,
            ombh2=omega_b * h * h,
            omch2=(omega_m - omega_b) * h * h,
            mnu=0,
            num_massive_neutrinos=0,
            ns=n_s,
            WantCls=False,
            WantTransfer=True,
            kmax=200.0,
        )
    )
    k, _, power = results.get_matter_power_spectrum(1e-5, 190 / h, 1500)
    return Spectrum(k, power[0] * (sigma8 / results.get_sigma8_0()) ** 2)


@dataclass(frozen=True, eq=False)
class Counts:
    """One set: the rows of one file and one mass definition that pass the cuts."""

    source: Source
    mdef: str
    z: Array
    mass: Array
    dndlnm: Array

    @property
    def name(self) -> str:
        return f"{self.source.path.stem} {self.mdef}"


def read_counts(folder: Path, cuts: dict[str, float] = CUTS) -> list[Counts]:
    """Every set in a folder's CSV files. A file of something else is passed over, and named."""
    sets = []
    for source in map(Source, sorted(folder.glob("*.csv"))):
        if not {"z", "mass", "dndlnm"} <= set(source.columns):
            print(f"Passing over {source.path.name}: it lacks a column of z, mass or dndlnm.")
            continue
        z, mass, dndlnm = source["z"], source["mass"], source["dndlnm"]
        if not (
            np.isfinite(z + mass + dndlnm).all()
            and z.min() > -1
            and mass.min() > 100
            and dndlnm.min() >= 0
        ):
            raise ValueError(
                f"{source.path}: z, mass and dndlnm must be finite, and not logarithms."
            )
        in_name = source.path.stem.rpartition("_")[2]
        mdefs = source.text("mdef") if "mdef" in source.columns else np.full(len(z), in_name)
        for mdef in np.unique(mdefs).tolist():
            try:
                mass_definition(mdef)
            except ValueError as error:
                raise ValueError(
                    f"{source.path} needs an mdef column, or a name such as x_200m.csv. {error}"
                ) from None
            rows = source.keep(cuts) & (mdefs == mdef)
            if rows.any():
                sets.append(Counts(source, mdef, z[rows], mass[rows], dndlnm[rows]))
    if not sets:
        raise ValueError(
            f"{folder} holds no table of halo abundance with rows that pass the cuts {cuts}."
        )
    return sets
