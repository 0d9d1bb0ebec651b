"""Tables of halo counts over those of a cold twin. docs/beyond-cold.md gives the format."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..abundance.masses import MassDefinition, mass_definition
from ..abundance.model import Model
from ..abundance.population import Population
from ..calibration.form import Form
from ..files.ratio import read_ratios
from ..files.table import Table, read_table, tables_in
from ..linear.universe import Universe
from ..support.checks import Array
from ..support.stored import format_version
from .cosmology import universe_of
from .points import Points

VERSION = 1
#: Rows are kept above these values. At a lower ratio spurious haloes take over.
CUTS = {"n_part": 300.0, "count": 19.5, "ratio": 0.2}
#: A model's ratio counts as at least this, so that one empty bin cannot decide a score.
LEAST_RATIO = 0.01
#: CAMB is run to this k, in h/Mpc, for haloes of 10⁷ M☉/h. The smooth-k window ends well before.
REACH = 300.0
#: The family of a model is that of the first of these texts that its name holds.
FAMILIES = {
    "bump": "bumps",
    ":f0.": "mixed",
    "WDM": "warm",
    "FDM": "fuzzy",
    "IDM": "interacting",
    "Tkd": "interacting",
}

Transfers = Mapping[str, tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Run:
    """One model's bins that pass the cuts, with its universe and its cold twin's."""

    model: str
    table: Table
    universe: Universe
    cold: Universe
    mdef: MassDefinition
    z: Array
    low: Array
    high: Array
    ratio: Array

    @property
    def family(self) -> str:
        """The kind of dark matter. An unknown name is its own kind, as far as its first colon."""
        known = (family for text, family in FAMILIES.items() if text in self.model)
        return next(known, self.model.partition(":")[0])

    def misfit(self, log_counts: Array, cold_log_counts: Array) -> Array:
        """ln(model/data), from a model's counts in this universe and in the cold one."""
        log_ratio = np.maximum(log_counts - cold_log_counts, np.log(LEAST_RATIO))
        return np.asarray(log_ratio - np.log(self.ratio))


class PreparedRuns:
    """Some runs, with all that does not depend on the coefficients worked out."""

    def __init__(self, runs: Sequence[Run], model: Model) -> None:
        def points(run: Run, universe: Universe) -> Points:
            return Points(Population(universe, model), run.mdef, run.z, run.low, run.high)

        self._parts = [(run, points(run, run.universe), points(run, run.cold)) for run in runs]

    def misfits(self, form: Form) -> list[Array]:
        """ln(model/data) in each run."""
        return [
            run.misfit(own.log_counts(form), cold.log_counts(form))
            for run, own, cold in self._parts
        ]


def ratio_tables(folder: Path) -> tuple[list[Table], Transfers]:
    """A folder's tables of ratios, the best resolved first, and its models' T/T_CDM."""
    tables, transfers = [], {}
    for table in map(read_table, tables_in(folder)):
        if "t_ratio" in table:
            transfers.update(read_ratios(table.path))
        elif "ratio" in table and "model" in table:
            tables.append(table)
    return sorted(tables, key=_particle_mass), transfers


def read_runs(folder: Path, note: Callable[[str], object] = lambda _: None) -> list[Run]:
    """Every run in a folder. A table that repeats a finer one's models is kept out, as a check."""
    (tables, transfers), runs = ratio_tables(folder), list[Run]()
    for table in tables:
        if {run.model for run in runs} & set(table.text("model").tolist()):
            note(f"Passing over {table.path.name}: a better resolved table has the same models.")
        else:
            runs += runs_in(table, transfers)
    return runs


def runs_in(table: Table, transfers: Transfers) -> list[Run]:
    """The runs in one table."""
    format_version(table.path, table.entries.get("format", VERSION), VERSION)
    models, z, ratio = table.text("model"), table.numbers("z"), table.numbers("ratio")
    low, high = _edges(table)
    kept = np.all([table.numbers(name) > cut for name, cut in CUTS.items() if name in table], 0)
    if not kept.any():
        return []
    names = list(dict.fromkeys(models[kept].tolist()))
    for model in names:
        if model not in transfers:
            raise ValueError(
                f"{table.path} has the model {model!r}, but no table beside it gives its transfer "
                "function. Add one with the columns model, k and t_ratio."
            )
    mdefs = set(table.text("mdef").tolist()) if "mdef" in table else {"vir"}
    if len(mdefs) > 1:
        raise ValueError(f"{table.path} mixes {sorted(mdefs)}. Give each a folder of its own.")
    mdef, runs = mass_definition(mdefs.pop()), []
    reach = REACH * max(1e7 / low[kept].min(), 1) ** (1 / 3)
    cold = replace(universe_of(table, kmax=reach), spectrum_of=None)
    assert cold.spectrum is not None
    for model in names:
        universe = replace(cold, spectrum=cold.spectrum.with_ratio(*transfers[model]))
        columns = (column[kept & (models == model)] for column in (z, low, high, ratio))
        runs.append(Run(model, table, universe, cold, mdef, *columns))
    return runs


def _edges(table: Table) -> tuple[Array, Array]:
    """The bins' edges. Where only centres are given, the bins are even in ln M and touch."""
    if "mass_lo" in table:
        low, high = table.numbers("mass_lo"), table.numbers("mass_hi")
    else:
        low = high = table.numbers("mass")
    bad = (low < 100) | (high < low)
    if bad.any():
        raise ValueError(
            f"{table.where(int(bad.argmax()))}: masses must be in Msun/h, above 100, and not "
            "logarithms, with mass_hi at least mass_lo."
        )
    steps = np.diff(np.log(np.unique(low)))
    if low is not high or not steps.size:
        return low, high
    half = np.exp(np.median(steps) / 2)
    return low / half, high * half


def _particle_mass(table: Table) -> float:
    """Infinite if the table does not say."""
    if "n_part" not in table or not len(table):
        return np.inf
    return float(np.median(_edges(table)[0] / np.maximum(table.numbers("n_part"), 1)))
