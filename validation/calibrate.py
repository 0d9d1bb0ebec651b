"""hmf-excursion calibrate with our manifest: python -m validation.calibrate FOLDER... -o FILE"""

import sys
from pathlib import Path

from hmf_excursion.cli import main as command
from hmf_excursion.fitting.manifest import Source, find_sources

MANIFEST = Path(__file__).parent / "manifest"


def sources(*folders: Path) -> list[Source]:
    """The tables in some folders, with what our manifest says of them."""
    return find_sources([Path(folder) for folder in folders], MANIFEST)


def main(argv: list[str] | None = None) -> None:
    status = command(["calibrate", *(sys.argv[1:] if argv is None else argv)])
    if status:
        sys.exit(status)


if __name__ == "__main__":
    main()
