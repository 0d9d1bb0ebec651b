"""Reading a long table, and refusing one above the limit."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hmf_excursion import Spectrum
from hmf_excursion.files.vocabulary import MAX_ROWS

from .timing import Row, planck, race


def files() -> Iterator[Row]:
    k = np.geomspace(1e-4, 100, MAX_ROWS + 1)
    table = np.c_[k, planck().matterPowerSpectrum(k)]
    with TemporaryDirectory() as folder:
        long, too_long = Path(folder, "long.dat"), Path(folder, "too_long.dat")
        np.savetxt(long, table[::20])
        np.savetxt(too_long, table)

        def refuse() -> None:
            with suppress(ValueError):
                Spectrum.read(too_long)

        ours, peer = race(lambda: Spectrum.read(long), lambda: np.loadtxt(long), repeat=5)
        yield "Spectrum.read of 100,000 rows; numpy.loadtxt", ours, peer
        ours, peer = race(refuse, lambda: np.loadtxt(too_long), repeat=3)
        yield "refusing 2,000,001 rows; numpy.loadtxt reading them", ours, peer


PARTS = (files,)
