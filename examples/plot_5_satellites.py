"""
The Milky Way's satellites, cold and warm
=========================================

Dwarf galaxies live in the subhaloes of the Milky Way. Warm dark matter makes fewer small haloes, so
counting the satellites limits the mass of its particle. We predict the subhaloes of a halo like
ours, in cold dark matter and for a thermal relic of 3 keV.
"""

import matplotlib.pyplot as plt
import numpy as np
from colossus.cosmology import cosmology

from hmf_excursion import Haloes, ratios

# %%
# The top-hat window finds haloes even below a cut-off in the spectrum, so we use the smooth-k
# window for both kinds of dark matter. Subhaloes are modelled in virial masses.

cold = Haloes.from_colossus(cosmology.setCosmology("planck18"), mdef="vir", window="smoothk")
models = {"cold": cold, "warm, 3 keV": cold.replace(ratio=ratios.warm(3.0))}
milky_way, mass = 1e12, np.geomspace(2e7, 1e11, 25)

# %%
# Warm dark matter acts twice. Fewer small haloes fall in. Those that do have formed late, when the
# universe was less dense, so they are less concentrated and the tides strip them faster.

for name, haloes in models.items():
    print(f"{name}: c = {haloes.concentration(1e8, z=1):.1f} at 1e8 Msun/h and z = 1")

# %%
# ``subhalo_mass_function`` gives the mean number with no noise. By default it counts all that ever
# fell in, by their mass then. With ``evolved=True`` it counts those that are left, by the mass that
# is still bound.
#
# We have only one Milky Way, so the scatter between hosts matters too. For that we grow merger
# trees. Each subhalo in them has a ``vmax``, its greatest circular speed, which is closer than its
# mass to what the motions of stars can measure. The trees must resolve haloes that are light
# enough to hold every subhalo that is now above our least speed.

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
speeds, hosts = np.geomspace(12, 45, 20), 100
for (name, haloes), colour in zip(models.items(), ("C0", "C3"), strict=True):
    fell_in = haloes.subhalo_mass_function(mass, parent_mass=milky_way)
    survive = haloes.subhalo_mass_function(mass, parent_mass=milky_way, evolved=True)
    left.loglog(mass, survive, colour, label=f"{name}: surviving")
    left.loglog(mass, fell_in, colour, linestyle=":", label=f"{name}: at infall")

    trees = haloes.merger_trees(np.full(hosts, milky_way), [0], resolution=2e7, rng=1)
    subhaloes = trees.all_subhaloes
    faster = [np.bincount(subhaloes.tree[subhaloes.vmax > v], minlength=hosts) for v in speeds]
    low, median, high = np.percentile(faster, [16, 50, 84], axis=1)
    right.loglog(speeds, median, colour, label=name)
    right.fill_between(speeds, low, high, color=colour, alpha=0.2, linewidth=0)

left.set(xlabel=r"subhalo mass $m$ [$M_\odot/h$]", ylabel=r"$dN/d\ln m$")
right.set(xlabel=r"$v_\mathrm{max}$ [km/s]", ylabel=r"$N(>v_\mathrm{max})$", ylim=(1, None))
right.set_xticks([15, 20, 30, 40], ["15", "20", "30", "40"])
right.minorticks_off()
left.legend()
right.legend(title="median and 68% of hosts")
plt.show()

# %%
# The two models part below about 30 km/s, so the test lies with the faintest dwarfs. These numbers
# are for dark matter alone. The Milky Way's disc destroys some subhaloes, and many small ones never
# form stars.
