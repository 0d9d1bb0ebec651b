"""Tables of halo counts and bias. docs/calibrated.md gives the format."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..abundance.masses import MassDefinition, mass_definition
from ..files.table import Table, read_table, tables_in
from ..linear.universe import Universe
from ..support.checks import Array
from ..support.stored import format_version
from .cosmology import universe_of

VERSION = 1
COUNTS, BIAS = "dndlnm", "b1"
#: Rows are kept above these values: rarer or poorly resolved haloes are too uncertain.
CUTS = {"dndlnm": 3e-7, "n_part": 500.0, "count": 1000.0}
#: A bias is kept if its relative error is below this.
MAX_BIAS_ERROR = 0.03
#: A table with one of these columns is for the fit of the smooth-k window, or of merger trees.
FOR_OTHER_FITS = {"ratio", "t_ratio", "dfdlnratio", "frac_formed", "mean_log10_ratio"}
#: The two largest MultiDark boxes fall 10 to 30% below the others at z ≥ 1.
SKIPPED_BOXES = ("BigMDPL", "HugeMDPL")


class Caveat(NamedTuple):
    """What the authors of a published table say of it in words."""

    #: The width of its bins in dex, where it gives only their centres.
    width: float = 0.0
    #: Which rows to trust, from z and mass: of the counts, and of the bias.
    counts: Callable[[Array, Array], np.ndarray | bool] = lambda z, mass: True
    bias: Callable[[Array, Array], np.ndarray | bool] = lambda z, mass: True
    #: Its weight in the fit, beside that of other tables. With 0 it is passed over.
    weight: float = 1.0


#: By the name of the file. docs/simulations.md has the sources.
CAVEATS = {
    "mdpl_hmf_vir": Caveat(width=0.1),
    # It counts subhaloes too, which matter below z = 4, and it is unresolved above z = 10.
    "mdpl_hmf_highz_vir": Caveat(0.1, lambda z, mass: (z > 4) & (z < 10.5), weight=0.6),
    # Its bias is a derivative, which turns up at the edge of its training range.
    "emu_darkquest": Caveat(bias=lambda z, mass: (mass >= 3e12) | (z < 0.75)),
    # The one bias that is measured, and not emulated.
    "aemulus_bias_200m": Caveat(weight=1.3),
    # emu_emantis_500c_multidark repeats it, at fewer redshifts.
    "emu_emantis": Caveat(weight=0.5),
    # It lies 7% from the CSST emulator at the same cosmology, and no model fits it.
    "emu_miratitan_neutrino": Caveat(weight=0.15),
    # Formulas, not simulations. They are kept as a check on the extrapolation.
    "fit_gpsplus_200m": Caveat(weight=0),
    "fit_zheng25_200m": Caveat(weight=0),
}


class Bins(NamedTuple):
    """The rows of a set that are in one universe. A point value has equal edges."""

    universe: Universe
    z: Array
    low: Array
    high: Array
    value: Array
    #: Which of the header's cosmologies it is, if there are several.
    label: str | None = None


@dataclass(frozen=True, eq=False)
class Measured:
    """One set: the rows of one table, quantity and mass definition that pass the cuts."""

    table: Table
    quantity: str
    mdef: MassDefinition
    parts: tuple[Bins, ...]

    @property
    def name(self) -> str:
        """The file's name and the definition."""
        return f"{_stem(self.table.path)} {self.mdef}"

    @property
    def suite(self) -> str:
        """Who ran the simulations: the source as far as its first comma."""
        source = self.table.entries.get("source", "")
        return re.split(r"[,;]", source)[0].strip() or "unnamed"

    @property
    def weight(self) -> float:
        """Its weight in a fit.

        Halo finders disagree more at a higher overdensity, and least on virial masses.
        """
        weight = CAVEATS.get(_stem(self.table.path), Caveat()).weight
        if self.mdef.reference == "c":
            return weight * float(min(200 / self.mdef.overdensity, 1) ** 0.25)
        return weight * (1.15 if self.mdef.reference == "vir" else 1.0)

    def column(self, name: str) -> Array:
        """``z``, ``low``, ``high``, ``value`` or the bins' geometric centre ``mass``."""
        if name == "mass":
            return np.sqrt(self.column("low") * self.column("high"))
        return np.concatenate([getattr(part, name) for part in self.parts])


def read_sets(
    folder: Path, cuts: Mapping[str, float] = CUTS, note: Callable[[str], object] = lambda _: None
) -> list[Measured]:
    """Every set in a folder. ``note`` is told of each table that is passed over, and why."""
    sets: list[Measured] = []
    for path in tables_in(folder):
        if CAVEATS.get(_stem(path), Caveat()).weight == 0:
            note(f"Passing over {path.name}: it holds a formula, not a simulation.")
            continue
        table = _read(path)
        if table is None:
            note(f"Passing over {path.name}: it is neither CSV nor a table with a cosmology.")
            continue
        names = set(table.names)
        if names & FOR_OTHER_FITS:
            continue
        if not ("z" in names and names & {COUNTS, BIAS} and names & {"mass", "mass_lo"}):
            note(f"Passing over {path.name}: it lacks a column of z, of mass, or of dndlnm or b1.")
            continue
        for remark in table.notes:
            note(f"{path.name}: {remark}")
        found = list(sets_in(table, cuts))
        if not found:
            note(f"Passing over {path.name}: no row passes the cuts.")
        sets += found
    if not any(one.quantity == COUNTS for one in sets):
        raise ValueError(
            f"{folder} holds no table of halo abundance with rows that pass the cuts {dict(cuts)}. "
            "A table is a CSV file with the columns z, mass and dndlnm."
        )
    return sets


def sets_in(table: Table, cuts: Mapping[str, float] = CUTS) -> Iterator[Measured]:
    """The sets in one table."""
    format_version(table.path, table.entries.get("format", VERSION), VERSION)
    caveat = CAVEATS.get(_stem(table.path), Caveat())
    z, (low, high), mdefs = table.numbers("z"), _edges(table, caveat), _definitions(table)
    _refuse(table, z <= -1, "z must be above -1")
    labels = np.full(len(z), "")
    if "cosmo" in table:  # A data frame may have saved 1 as 1.0.
        labels = np.array([re.sub(r"^(\d+)\.0+$", r"\1", one) for one in table.text("cosmo")])
    kept = np.isfinite(high)
    for column in set(cuts) & set(table.names):
        kept &= table.numbers(column) > cuts[column]
    if "box" in table:
        kept &= ~np.isin(table.text("box"), SKIPPED_BOXES)
    for quantity, trusted in ((COUNTS, caveat.counts), (BIAS, caveat.bias)):
        if quantity not in table:
            continue
        value = table.numbers(quantity, finite=quantity == COUNTS)
        good = kept & trusted(z, np.sqrt(low * high)) & (value > 0) & np.isfinite(value)
        if quantity == COUNTS:
            _refuse(table, value < 0, "dndlnm cannot be negative. Give it, and not its logarithm")
        elif "b1_err" in table:
            good &= table.numbers("b1_err", finite=False) < MAX_BIAS_ERROR * value
        for mdef in np.unique(mdefs[good]).tolist():
            parts = []
            for label in np.unique(labels[good & (mdefs == mdef)]).tolist():
                rows = good & (mdefs == mdef) & (labels == label)
                universe = universe_of(table, label or None, _reach(low[good].min()))
                columns = z[rows], low[rows], high[rows], value[rows]
                parts.append(Bins(universe, *columns, label or None))
            yield Measured(table, quantity, mass_definition(mdef), tuple(parts))


def _read(path: Path) -> Table | None:
    """None for another kind of file, such as the ECSV that our own commands write."""
    table = read_table(path)
    stated = (text for key, text in table.entries.items() if key.startswith("cosmology"))
    return table if path.suffix.lower() == ".csv" or any("=" in text for text in stated) else None


def _edges(table: Table, caveat: Caveat) -> tuple[Array, Array]:
    if ("mass_lo" in table) != ("mass_hi" in table):
        raise ValueError(
            f"{table.path} has only one of mass_lo and mass_hi. Give both, or neither."
        )
    if "mass_lo" in table:
        low, high = table.numbers("mass_lo"), table.numbers("mass_hi", finite=False)
    else:
        half = 10 ** (caveat.width / 2)
        low, high = table.numbers("mass") / half, table.numbers("mass") * half
    _refuse(table, low < 100, "masses must be in Msun/h, above 100, and not logarithms")
    _refuse(table, ~(high >= low), "mass_hi must be at least mass_lo, or inf for an open bin")
    return low, high


def _definitions(table: Table) -> np.ndarray:
    in_name = _stem(table.path).rpartition("_")[2]
    mdefs = table.text("mdef") if "mdef" in table else np.full(len(table), in_name)
    for mdef in np.unique(mdefs).tolist():
        try:
            mass_definition(mdef)
        except ValueError as error:
            raise ValueError(
                f"{table.path} needs an mdef column, or a name such as x_200m.csv. {error}"
            ) from None
    return mdefs


def _refuse(table: Table, bad: np.ndarray, reason: str) -> None:
    if bad.any():
        raise ValueError(f"{table.where(int(bad.argmax()))}: {reason}.")


def _reach(mass: float) -> float:
    """The k in h/Mpc that σ needs at this mass. Few steps let tables share runs of CAMB."""
    return 30.0 if mass > 5e11 else 200.0 if mass > 1e8 else 1000.0


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem
