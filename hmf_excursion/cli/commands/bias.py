"""Compare the linear halo bias with Tinker10, Sheth-Mo-Tormen and Mo-White."""

import argparse

import numpy as np
from colossus.lss.bias import haloBiasFromNu

from ... import Haloes
from ...regions.environment import COLLAPSE
from .. import options
from ..output import Comparison, add_output, output_paths

PEERS = {"Tinker10": "tinker10", "Sheth-Mo-Tormen": "sheth01", "Mo-White": "cole89"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_grid(parser, [0.0, 1.0, 3.0], (1e10, 1e15))
    add_output(parser, "bias")
    options.add_haloes(parser, calibrated=True)


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    mass, paths, z = options.masses(args), output_paths(args), np.array(args.z)[:, None]
    haloes, cosmo, meta = options.make_haloes(args)
    curves = {"ExcursionCalibrated" if args.mdef else "ExcursionDelos": haloes.bias(mass, z)}
    # The other models are written for the top-hat's σ, whatever our window is.
    top_hat = Haloes(haloes.walk.spectrum, omega_m=cosmo.Om0, growth=cosmo.growthFactor)
    nu, mdef = COLLAPSE / top_hat.sigma(mass, z), args.mdef or "200m"
    with options.current(cosmo):
        for name, model in PEERS.items():
            curves[name] = np.array(
                [
                    haloBiasFromNu(row, when, mdef, model)
                    for row, when in zip(nu, args.z, strict=True)
                ]
            )
    Comparison(args.z, mass, curves, "Linear bias", "$b_1$", f"{cosmo.name}, {mdef}").report(
        paths, meta
    )
