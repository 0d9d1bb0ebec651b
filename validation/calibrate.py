"""Fit the calibrated model to a folder of tables: python -m validation.calibrate FOLDER -o FILE"""

import argparse
import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from hmf_excursion.abundance.masses import mass_definition
from hmf_excursion.calibration import first as calibration
from hmf_excursion.estimators.barriers import CONSTANT
from hmf_excursion.estimators.quasi_random import Effort
from hmf_excursion.solver.first_crossing import SolvedScales
from hmf_excursion.support.checks import Array
from hmf_excursion.support.writing import replacing

from .scores import markdown, rms
from .tables import CUTS, Counts, read_counts

#: The terms of B, then those of ln A, each a product of the variables in calibration.py.
SHIPPED_FORM = "1 L n | 1 L x u n xn xL"
OTHER_FORMS = (
    "1 L | 1 L",
    "1 L x | 1 L x",
    "1 L x u | 1 L x u",
    "1 L x u Lu | 1 L x u",
    "1 L x u n | 1 L x u n",
    "1 L n | 1 L x u n",
    "1 L n | 1 L x u n xn",
)
#: A fit worse than this, in per cent, means that the tables are not what they claim to be.
WORST_RMS = 15.0


class Prepared:
    """A set, with all that does not depend on the coefficients."""

    def __init__(self, counts: Counts) -> None:
        self.counts = counts
        haloes, (cosmo, _) = counts.source.haloes(), counts.source.cosmology()
        self.scales = SolvedScales(
            haloes.walk.variance, Effort(0.005), np.log(haloes.radius(counts.mass))
        )
        self.sigma, self.omega_m = haloes.sigma(counts.mass, counts.z), cosmo.Om(counts.z)
        self.overdensity = mass_definition(counts.mdef).over_mean(self.omega_m) + 0 * counts.z
        self.omega_m0 = cosmo.Om0
        self.log_f = np.log(
            counts.dndlnm
            * counts.mass
            * 3
            / (haloes.population.universe.density * self.scales.slope)
        )
        self.variables = {
            "1": np.ones(len(counts.z)),
            "L": np.log(self.overdensity / 200),
            "x": 1 - self.omega_m,
            "u": 1 / (1 + self.sigma),
            "n": self.scales.n_eff + 2,
        }

    def residual(self, coefficients: Array, form: str) -> Array:
        """ln(model/data)."""
        split = len(form.split("|")[0].split())
        terms = [
            np.prod([self.variables[v] for v in term], axis=0)
            for term in form.replace("|", "").split()
        ]
        parts = coefficients[:, None] * terms
        threshold = np.clip(parts[:split].sum(axis=0), 0.5, 4)  # Keeps trial steps in the table.
        return (
            parts[split:].sum(axis=0)
            + self.scales.log_multiplicity(threshold / self.sigma, CONSTANT)
            - self.log_f
        )


def fit(sets: list[Prepared], form: str = SHIPPED_FORM, start: Array | None = None) -> Array:
    """Least squares in ln(model/data), with every file weighted equally.

    With ``start``, a weak pull towards it settles whatever the tables leave open.
    """
    shares = Counter(one.counts.source for one in sets)
    first = np.eye(len(form.split()) - 1)[0] * 1.5 if start is None else start

    def residuals(coefficients: Array) -> Array:
        parts = [
            one.residual(coefficients, form) / np.sqrt(len(one.sigma) * shares[one.counts.source])
            for one in sets
        ]
        return np.concatenate([*parts, (start is not None) * 1e-4 * (coefficients - first)])

    return least_squares(residuals, first).x


def left_out(
    sets: list[Prepared], form: str = SHIPPED_FORM, start: Array | None = None
) -> list[float]:
    """Each set's rms when its whole file is left out of the fit."""
    sources = dict.fromkeys(one.counts.source for one in sets)
    fits = {
        source: fit([one for one in sets if one.counts.source is not source], form, start)
        for source in sources
    }
    return [rms(one.residual(fits[one.counts.source], form)) for one in sets]


def calibrate(sets: list[Prepared]) -> dict[str, Any]:
    """The content of a calibration file."""
    # One mass definition, or few redshifts, cannot fix all ten. The shipped values then fill in.
    varied = (
        len({one.counts.mdef for one in sets}) > 1
        and len({z for one in sets for z in one.counts.z}) > 2
    )
    start = None if varied else np.array(calibration.load_calibration(None).coefficients)
    coefficients = fit(sets, start=start)
    errors = [rms(one.residual(coefficients, SHIPPED_FORM)) for one in sets]
    if max(errors) > WORST_RMS:
        raise ValueError(
            f"The model misses {sets[np.argmax(errors)].counts.name} by {max(errors):.0f}% rms. "
            "Check its cosmology, and that mass is in Msun/h and dndlnm in (h/Mpc)^3 per unit ln "
            "M."
        )
    several = len({one.counts.source for one in sets}) > 1
    unseen = left_out(sets, start=start) if several else [None] * len(sets)

    def span(values: list[Any]) -> list[float]:
        return [float(f"{extreme(np.hstack(values)):.3g}") for extreme in (np.min, np.max)]

    return {
        "format": "hmf-excursion calibration",
        "version": calibration.VERSION,
        "coefficients": dict(
            zip(calibration.COEFFICIENTS, coefficients.round(5).tolist(), strict=True)
        ),
        "range": {
            "mass": span([one.counts.mass for one in sets]),
            "z": span([one.counts.z for one in sets]),
            "overdensity": [
                span([one.overdensity for one in sets])[0],
                span([one.overdensity * one.omega_m for one in sets])[1],
            ],
            "omega_m": span([[0.8 * one.omega_m0, 1.25 * one.omega_m0] for one in sets]),
        },
        "sets": [
            {
                "name": one.counts.name,
                "points": len(one.sigma),
                "rms_percent": round(error, 2),
                "left_out_rms_percent": other and round(other, 2),
                "source": one.counts.source.header.get("source"),
                "source_licence": one.counts.source.header.get("licence", "").partition(";")[0],
            }
            for one, error, other in zip(sets, errors, unseen, strict=True)
        ],
    }


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=Path("calibration.json"))
    parser.add_argument(
        "--forms",
        action="store_true",
        help="also score other forms, leaving out one file at a time",
    )
    for column, value in CUTS.items():
        parser.add_argument(
            f"--min-{column.replace('_', '-')}",
            dest=column,
            type=float,
            default=value,
            help="(default: %(default)g)",
        )
    args = parser.parse_args(argv)
    try:
        sets = [
            Prepared(counts)
            for counts in read_counts(
                args.folder, {column: getattr(args, column) for column in CUTS}
            )
        ]
        content = calibrate(sets)
        with replacing(args.output) as path:
            path.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
    except (ValueError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    keys = ("name", "points", "rms_percent", "left_out_rms_percent")
    print(
        markdown(
            ["set", "points", "rms %", "left out %"],
            [[one[key] for key in keys] for one in content["sets"]],
        )
    )
    print(*(f"{name} = {value}" for name, value in content["coefficients"].items()), sep=", ")
    print(f"Wrote {args.output}")
    if args.forms:
        rows = [
            [*form.split(" | "), len(form.split()) - 1, float(np.mean(left_out(sets, form)))]
            for form in (*OTHER_FORMS, SHIPPED_FORM)
        ]
        print(
            markdown(
                ["terms of B", "terms of ln A", "coefficients", "mean rms % when left out"], rows, 2
            )
        )


if __name__ == "__main__":
    main()
