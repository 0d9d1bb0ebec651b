"""A progress line for long runs."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")
#: Seconds before the line appears, so that quick calls print nothing.
PATIENCE = 1.0


def progress(items: Sequence[T], label: str) -> Iterator[T]:
    """Yield the items. If standard error is a terminal and they are slow, count them there."""
    stream = sys.stderr
    if stream is None or not stream.isatty():
        yield from items
        return
    start, line = time.monotonic(), ""
    try:
        for done, item in enumerate(items):
            elapsed = time.monotonic() - start
            if done and elapsed > PATIENCE:
                left = elapsed * (len(items) / done - 1)
                line = f"{label}: {done / len(items):.0%}, {left:.0f} s left".ljust(len(line))
                print(f"\r{line}", end="", file=stream, flush=True)
            yield item
    finally:
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=stream, flush=True)
