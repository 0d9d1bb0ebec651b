"""Time the package against its peers, all in one run: python -m validation.benchmark

Each module here that has ``PARTS`` is one topic, and gives one table in the manual.
"""

import argparse
import os
import pkgutil
import platform
import warnings
from importlib import import_module
from importlib.metadata import version

from hmf_excursion.support import cache

from ..report import markdown, publish

MODULES = (
    import_module(f"{__package__}.{module.name}")
    for module in pkgutil.iter_modules([os.path.dirname(__file__)])
    if module.name != "__main__"
)
TOPICS = {m.__name__.rpartition(".")[2]: m.PARTS for m in MODULES if hasattr(m, "PARTS")}
HEADER = ["ours; the peer", "ours", "peer", "ratio"]


def rows_of(parts) -> list[list[str]]:
    return [
        [what, duration(ours), duration(peer), ratio(ours, peer)]
        for part in parts
        for what, ours, peer in part()
    ]


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def ratio(ours: float, peer: float) -> str:
    return f"{ours / peer:.2f}" if ours > 0.4 * peer else f"1/{peer / ours:.3g}"


def main() -> None:
    parts = {part.__name__: part for topic in TOPICS.values() for part in topic}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"from {', '.join(TOPICS)} (default: all)")
    parser.add_argument("--only", nargs="+", choices=list(parts), help="print just these races")
    args = parser.parse_args()
    os.environ[cache.VARIABLE] = "off"
    warnings.filterwarnings("ignore", module="halomod")
    if args.only:
        print(markdown(HEADER, rows_of(parts[name] for name in args.only)))
        return
    for topic in args.topics or TOPICS:
        publish(f"speed-{topic}", HEADER, rows_of(TOPICS[topic]))
    packages = ("hmf", "colossus", "pyccl", "numpy", "scipy")
    publish(
        "speed-machine",
        ["processor", "Python", *packages],
        [[platform.machine(), platform.python_version(), *map(version, packages)]],
    )


if __name__ == "__main__":
    main()
