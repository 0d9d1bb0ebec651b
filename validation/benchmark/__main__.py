"""Time the package against its peers, all in one run: python -m validation.benchmark"""

import argparse
import os
import platform
import warnings
from importlib.metadata import version

from hmf_excursion.support import cache

from ..report import markdown
from . import files, hosts, regions, solver, trees

PARTS = {
    part.__name__: part for topic in (solver, hosts, regions, trees, files) for part in topic.PARTS
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    names = parser.parse_args().only
    os.environ[cache.VARIABLE] = "off"
    warnings.filterwarnings("ignore", module="halomod")
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("hmf", "colossus", "numpy", "scipy")
    )
    print(
        f"Python {platform.python_version()}, {packages}; {os.cpu_count()} cores "
        f"({platform.machine()})"
    )
    rows = [
        [
            what,
            *(
                f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
                for seconds in (ours, peer)
            ),
            f"{ours / peer:.2f}" if ours > 0.4 * peer else f"1/{peer / ours:.3g}",
            target,
        ]
        for name in names
        for what, ours, peer, target in PARTS[name]()
    ]
    print(markdown(["ours; the peer", "ours", "peer", "ratio", "target"], rows))


if __name__ == "__main__":
    main()
