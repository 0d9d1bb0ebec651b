"""hmf's own models, which the commands show beside ours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from hmf import MassFunction

from ...abundance.masses import mass_definition, top_hat_log_radius
from ...support.checks import Array
from .fits import ExcursionDelos


def model_names() -> list[str]:
    """The fitting functions in hmf's registry."""
    return list(ExcursionDelos.get_models())


def mass_function_of(
    name: str, keywords: dict[str, Any], cosmo: Any, mass: Array, z: Sequence[float], mdef: str
) -> tuple[Array, str]:
    """dn/dlnM of shape (z, mass) in a colossus cosmology, and its mass definition."""
    native = ExcursionDelos.get_models()[name].get_measured_mdef()
    wanted, definition = mass_definition(mdef), {}
    if type(native).__name__ == "SOGeneric":
        definition["mdef_model"] = {"m": "SOMean", "c": "SOCritical", "vir": "SOVirial"}[
            wanted.reference
        ]
    low, high = np.log10(mass[[0, -1]])
    step = (high - low) / (len(mass) - 1)
    radius = np.exp(top_hat_log_radius(mass[0], cosmo.Om0))
    model = MassFunction(
        hmf_model=name,
        hmf_params=keywords,
        mdef_params={"overdensity": wanted.overdensity}
        if definition and wanted.overdensity
        else {},
        cosmo_model=cosmo.toAstropy(),
        sigma_8=cosmo.sigma8,
        n=cosmo.ns,
        transfer_model="EH",
        lnk_max=max(10.0, float(np.log(100 / radius))),
        dlnk=0.02,
        Mmin=low,
        Mmax=high + step / 2,
        dlog10m=step,
        **definition,
    )
    rows = []
    for one in z:
        model.update(z=one)
        rows.append(model.dndlnm)
    return np.array(rows), mdef if definition else getattr(native, "colossus_name", "none")
