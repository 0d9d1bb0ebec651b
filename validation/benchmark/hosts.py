"""Our models in each host, against Tinker's."""

import itertools
from collections.abc import Iterator

import numpy as np
from colossus.lss.mass_function import massFunction
from hmf import MassFunction

from .timing import FRESH, Row, planck, race


def in_hmf() -> Iterator[Row]:
    names = ("ExcursionDelos", "Tinker08", "ExcursionCalibrated")
    models = [MassFunction(hmf_model=name, transfer_model="EH") for name in names]
    for key, start in (("z", 0.5), ("sigma_8", 0.7)):
        calls = [
            lambda m=m, key=key, start=start: (m.update(**{key: start + next(FRESH)}), m.dndm)
            for m in models
        ]
        ours, tinker, calibrated = race(*calls, repeat=300)
        yield f"hmf, new {key}; Tinker08", ours, tinker, "≤ 1"
        yield f"hmf, new {key}, calibrated; uncalibrated", calibrated, ours, "≤ 1.2"


def in_colossus() -> Iterator[Row]:
    mass, names = (
        np.geomspace(1e10, 1e15, 200),
        ("excursion_delos", "tinker08", "excursion_calibrated"),
    )
    steps = (1e-4 * i for i in itertools.count(1))

    def call(name: str, new: bool) -> None:
        if new:
            planck(next(steps))
        # At z = 0 colossus makes no table of growth, which is the harder case for us.
        z = 0.0 if new else 0.5 + next(steps)
        massFunction(mass, z, mdef="200m", model=name, q_out="dndlnM")

    for new, what, target in ((True, "cosmology", "≤ 3"), (False, "z", "≤ 2")):
        ours, tinker, calibrated = race(
            *(lambda n=n, new=new: call(n, new) for n in names), repeat=15 if new else 500
        )
        yield f"colossus, new {what}; tinker08", ours, tinker, target
        yield f"colossus, new {what}, calibrated; uncalibrated", calibrated, ours, "≤ 1.2"


def in_halomod() -> Iterator[Row]:
    from halomod import TracerHaloModel

    import hmf_excursion.halomod  # noqa: F401

    def power(hmf_model: str, bias_model: str) -> None:
        model = TracerHaloModel(
            hmf_model=hmf_model,
            bias_model=bias_model,
            transfer_model="EH",
            cosmo_params={"Om0": 0.2 + next(FRESH) % 0.15},
        )
        assert model.power_auto_tracer.size

    ours, tinker = race(
        lambda: power("ExcursionDelos", "ExcursionDelos"),
        lambda: power("Tinker10", "Tinker10"),
        repeat=11,
    )
    yield "halomod's galaxy power spectrum; Tinker10's pair", ours, tinker, "≤ 1.2"


def chain() -> Iterator[Row]:
    from examples.cluster_counts import run

    ours, tinker = race(
        *(lambda name=name: run(name, steps=15) for name in ("ExcursionDelos", "Tinker08")),
        repeat=3,
    )
    yield "the emcee example; with Tinker08", ours, tinker, "≤ 1.5"


PARTS = (in_hmf, in_colossus, in_halomod, chain)
