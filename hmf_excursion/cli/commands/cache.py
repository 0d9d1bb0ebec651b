"""Show or clear the disk cache of solved tables."""

import argparse
from contextlib import suppress

from ...support import cache


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("action", nargs="?", choices=["show", "clear"], default="show")
    parser.add_argument("--clear", action="store_true", help="the same as the action clear")


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    folder, files = cache.folder(), cache.files()
    if folder is None:
        print(f"The disk cache is off. Set {cache.VARIABLE} to a folder to turn it on.")
    elif args.clear or args.action == "clear":
        for file in files:
            file.unlink(missing_ok=True)
        print(f"Removed {len(files)} files from {folder}")
    else:
        size = 0
        for file in files:
            with suppress(FileNotFoundError):  # Another process may be at work.
                size += file.stat().st_size
        limit = cache.SLOTS * cache.MAX_ENTRY_BYTES
        print(f"{folder}: {len(files)} files, {size / 1024:.0f} KiB of at most {limit >> 20} MiB")
        print(f"Set {cache.VARIABLE} to another folder to move it, or to 'off'.")
