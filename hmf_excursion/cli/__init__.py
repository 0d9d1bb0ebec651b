"""The ``hmf-excursion`` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

from .. import ExcursionWarning, __version__
from ..support.writing import Terminated, stopping_on_signals
from .commands import bias, cache, calibrate, compare, progenitors, table, trees


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="hmf-excursion",
        description="Halo statistics from exact excursion set theory (Delos 2024).",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (compare, table, bias, progenitors, trees, calibrate, cache):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    args = parser.parse_args(argv)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ExcursionWarning)
        try:
            with stopping_on_signals():
                args.run(args)
                sys.stdout.flush()
        except KeyboardInterrupt:
            print("hmf-excursion: interrupted", file=sys.stderr)
            return 130
        except Terminated as stop:
            print("hmf-excursion: terminated", file=sys.stderr)
            return stop.status
        except MemoryError:
            print("hmf-excursion: error: out of memory. Ask for less at once.", file=sys.stderr)
            return 2
        except BrokenPipeError:
            # The reader, such as head, has gone. Python must not flush to it again on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except Exception as error:
            # colossus reports bad input as a plain Exception.
            if not isinstance(error, ValueError | OSError) and type(error) is not Exception:
                raise
            print(f"hmf-excursion: error: {error}", file=sys.stderr)
            return 2
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                print(f"hmf-excursion: warning: {message}", file=sys.stderr)
    return 0
