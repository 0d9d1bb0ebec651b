"""
Drop it into hmf and colossus
=============================

If you already use hmf or colossus, the package needs one new line: its import. That adds our
models to both libraries, and you then choose them by name, as you would choose Tinker's fit.
Here we compare them with two familiar formulas at z = 0 and z = 3.
"""

import matplotlib.pyplot as plt
import numpy as np
from colossus.cosmology import cosmology
from colossus.lss.mass_function import massFunction
from hmf import MassFunction

import hmf_excursion  # noqa: F401

# %%
# In hmf, the model is ``hmf_model``. ``ExcursionDelos`` is the theory, with nothing fitted, and
# ``ExcursionCalibrated`` is the model that is fitted to simulations. By default, hmf counts
# haloes by their mass within 200 times the mean density.

redshifts, in_hmf = (0, 3), {}
for name in ("ExcursionCalibrated", "ExcursionDelos", "Tinker08"):
    model = MassFunction(hmf_model=name, transfer_model="EH", Mmin=11.0, Mmax=15.0)
    in_hmf[name] = [model.clone(z=z).dndlnm for z in redshifts]
mass = model.m

# %%
# In colossus, the same two models are ``excursion_delos`` and ``excursion_calibrated``. Sheth and
# Tormen fitted friends-of-friends groups, so a fair comparison with them needs ``mdef="fof"``.
# The calibrated model has that definition too.

cosmology.setCosmology("planck18")
in_colossus = {
    name: [massFunction(mass, z, mdef="fof", model=name, q_out="dndlnM") for z in redshifts]
    for name in ("excursion_calibrated", "sheth99")
}

# %%
# Mass functions span many decades, so their differences show best as ratios. All the models agree
# on common haloes. They part in the rare tail, which moves to lower masses at earlier times.

figure, panels = plt.subplots(2, 2, figsize=(9, 6), sharex=True, sharey="row", layout="constrained")
titles = "hmf: spheres of 200 times the mean density", "colossus: friends-of-friends groups"
for (top, bottom), counts, title in zip(panels.T, (in_hmf, in_colossus), titles, strict=True):
    ours = np.array(next(iter(counts.values())))
    seen = np.where(ours > 1e-8, mass, np.nan)
    for number, (name, curves) in enumerate(counts.items()):
        for i, style in enumerate(("-", "--")):
            line = {"color": f"C{number}", "linestyle": style}
            top.loglog(seen[i], curves[i], label=f"{name}, z = {redshifts[i]}", **line)
            bottom.plot(seen[i], curves[i] / ours[i], **line)
    top.set_title(title)
    top.legend(fontsize="small")
    bottom.set(xlabel=r"$M$ [$M_\odot/h$]", ylim=(0.6, 1.2))
panels[0, 0].set_ylabel(r"$\mathrm{d}n/\mathrm{d}\ln M$ [$(h/\mathrm{Mpc})^3$]")
panels[1, 0].set_ylabel("ratio to the calibrated model")
plt.show()
