"""Assembly histories: many parents against one, and rates of growth against the counts."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hmf_excursion import Haloes

from .timing import FRESH, Row, planck, race

MANY, ONE = np.geomspace(1e9, 1e15, 200), np.array([1e12])
Z = np.linspace(0, 4, 10)[:, None]


def fresh(values: np.ndarray) -> np.ndarray:
    return values * (1 + next(FRESH))


def rates_of_growth() -> Iterator[Row]:
    haloes = Haloes.from_colossus(planck(), mdef="vir")
    mass = np.geomspace(1e10, 1e15, 200)
    for label, z in (("the same", lambda: Z), ("new", partial(fresh, Z))):
        ours, peer = race(
            lambda z=z: haloes.dmdt(fresh(mass), z()),
            lambda z=z: haloes.dndlnm(fresh(mass), z()),
            repeat=15,
        )
        yield f"`dmdt` for 200 masses at 10 redshifts, {label} each time; `dndlnm`", ours, peer


def many_parents() -> Iterator[Row]:
    fitted, theory = (Haloes.from_colossus(planck(), mdef=mdef) for mdef in ("vir", None))
    calls = {
        "`main_branch_mass` at 10 redshifts": lambda m: fitted.main_branch_mass(Z, parent_mass=m),
        "`accretion_rate` at 10 redshifts": lambda m: fitted.accretion_rate(Z, parent_mass=m),
        "`median_formation_z`": fitted.median_formation_z,
        "the theory's `median_formation_z`": theory.median_formation_z,
    }
    for name, call in calls.items():
        many, one = race(
            lambda call=call: call(fresh(MANY)),
            lambda call=call: call(fresh(ONE)),
            repeat=3 if "theory" in name else 15,
        )
        yield f"{name} for 200 parents; for one", many, one


PARTS = (rates_of_growth, many_parents)
