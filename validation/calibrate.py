"""The same as hmf-excursion calibrate: python -m validation.calibrate FOLDER -o FILE"""

import sys

from hmf_excursion.cli import main as command


def main(argv: list[str] | None = None) -> None:
    status = command(["calibrate", *(sys.argv[1:] if argv is None else argv)])
    if status:
        sys.exit(status)


if __name__ == "__main__":
    main()
