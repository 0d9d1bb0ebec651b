"""Remake the paper's figures and test its claims: python -m validation.paper [--quick]"""

import argparse
import sys
import warnings
from pathlib import Path

from hmf_excursion import ExcursionWarning
from hmf_excursion.support.progress import progress

from ..report import markdown, publish
from . import concordance, conditions, scale_free, walks
from .report import Report

PARTS = (
    walks.trajectories,
    walks.closed_forms,
    walks.tensor,
    scale_free.barriers,
    scale_free.top_hat,
    scale_free.universality,
    scale_free.the_fit,
    concordance.mass_definitions,
    concordance.smallest_haloes,
    conditions.box_size,
    conditions.progenitors,
    conditions.conditional_universality,
    walks.convergence,
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick",
        action="store_true",
        help="a tenth of the walks, and a looser tolerance for the solver",
    )
    parser.add_argument("-o", "--output", type=Path, default=Path("validation-output"))
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    report = Report(args.output, args.quick)
    # The paper goes to spectra where no grid converges. Figure 9 marks them.
    warnings.filterwarnings("ignore", "The first-crossing rate has not converged", ExcursionWarning)
    warnings.filterwarnings("ignore", ".* progenitors above half", ExcursionWarning)
    try:
        for part in progress(PARTS, "Figures"):
            part(report)
            report.save()
    except KeyboardInterrupt:
        print("Interrupted", file=sys.stderr)
        return 130
    rows = [[claim.claim, claim.figure, claim.tolerance, claim.verdict] for claim in report.claims]
    header = ["the paper's claim", "our figure", "tolerance", "result"]
    if args.quick:
        print(markdown(header, rows))
    else:
        publish("paper", header, rows)
    return int(any(claim.holds == claim.disputed for claim in report.claims))


sys.exit(main())
