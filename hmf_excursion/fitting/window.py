"""The smooth-k window's section of a calibration: cold counts and ratios to them, in one fit."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.form import Form
from ..linear.windows import SMOOTH_K_MASS_FACTOR, SmoothK
from ..models.choose import make_model
from ..support.checks import Array
from .counts import fit_section
from .left_out import rms
from .ratios import PreparedRuns, Run, read_runs
from .tables import MeasuredSet

#: All the ratios together weigh as much as the square of this many cold sets. More weight
#: hardly helps them, and costs the cold sets.
WEIGHT = 3.0
#: A fit worse than this, in per cent, means that a run is not what it claims to be.
WORST_RMS = 50.0


def fit_window(
    folder: Path, sets: Sequence[MeasuredSet], note: Callable[[str], object] = lambda _: None
) -> dict[str, Any] | None:
    """The section for these cold sets and the folder's ratios, or None if it has no ratios.

    The window keeps its shape and mass factor, which ``validation/scoring/cozmic.py`` chooses.
    """
    runs = read_runs(folder, note)
    if not runs:
        return None
    prepared = PreparedRuns(runs, make_model(window="smoothk"))
    weight = WEIGHT / np.sqrt(sum(len(run.z) for run in runs))

    def residuals(form: Form) -> Array:
        return np.asarray(weight * np.concatenate(prepared.misfits(form)))

    fit = fit_section(sets, SmoothK(), SMOOTH_K_MASS_FACTOR, extra=residuals)
    misfits = prepared.misfits(fit.form)
    for run, misfit in zip(runs, misfits, strict=True):
        if not rms(misfit) <= WORST_RMS:
            raise ValueError(
                f"The model misses {run.model} in {run.table.path.name} by {rms(misfit):.0f}% rms. "
                "Check that mass is in Msun/h, k in h/Mpc, and t_ratio is T/T_CDM, not its square."
            )
    # The range of n_eff stays the cold sets'. Ratios say nothing of the counts themselves, so
    # the stated error still grows among dwarfs and towards a cut-off.
    masses = fit.section["range"]["mass"]
    masses[0] = min(masses[0], float(f"{min(run.low.min() for run in runs):.1g}"))
    return {**fit.section, "ratios": _records(runs, misfits)}


def _records(runs: Sequence[Run], misfits: Sequence[Array]) -> list[dict[str, Any]]:
    """The score in each family of each table."""
    groups: dict[tuple[Path, str], list[int]] = {}
    for i, run in enumerate(runs):
        groups.setdefault((run.table.path, run.family), []).append(i)
    records = []
    for (path, family), members in groups.items():
        entries = runs[members[0]].table.entries
        misfit = np.concatenate([misfits[i] for i in members])
        records.append(
            {
                "name": f"{path.stem} {family}",
                "models": len(members),
                "points": len(misfit),
                "rms_percent": round(rms(misfit), 2),
                "source": entries.get("source"),
                "source_licence": entries.get("licence", entries.get("license")),
            }
        )
    return records
