"""A survey, against the mass function on a grid."""

from collections.abc import Iterator

import numpy as np

from hmf_excursion import Baryons, Haloes, Survey

from .timing import FRESH, Row, planck, race


def survey() -> Iterator[Row]:
    haloes = Haloes.from_colossus(planck(), mdef="500c")
    with_baryons = Haloes.from_colossus(planck(), mdef="500c", baryons=Baryons())

    def grid(model: Haloes = haloes) -> object:
        mass, z = np.geomspace(1e13, 1e15, 200), np.linspace(0, 0.9, 30)[:, None]
        return model.dndlnm(mass * (1 + next(FRESH) % 0.01), z + next(FRESH) % 0.01)

    def new_survey() -> Survey:
        edges = np.geomspace(3e13, 1e15, 11) * (1 + next(FRESH) % 0.01)
        z_edges = np.linspace(0.1, 1.5, 11) + next(FRESH) % 0.01
        return Survey(haloes, area=5000, z_edges=z_edges, mass_edges=edges, scatter=0.2)

    counts, moved, plain = race(
        lambda: new_survey().counts(), lambda: grid(with_baryons), grid, repeat=51
    )
    yield (
        "a new `Survey` and its counts in 10 × 10 bins; `dndlnm` for 200 masses and 30 z",
        counts,
        plain,
    )
    yield "its covariance; the same", race(lambda: new_survey().covariance(), repeat=5)[0], plain
    yield "that `dndlnm` with baryons; without", moved, plain


PARTS = (survey,)
