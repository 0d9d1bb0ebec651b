"""The universe that a table's header states."""

import re

from ..files.table import Table, parameters
from ..hosts.camb.universe import run_camb
from ..hosts.colossus.peers import named_cosmology
from ..hosts.colossus.universe import with_spectrum
from ..linear.spectrum import Spectrum
from ..linear.universe import Universe

#: Each parameter's other spellings, and the limits outside which it must be a slip.
PARAMETERS = {
    "om": (("omega_m", "om0"), 0.01, 1.0),
    "ob": (("omega_b", "ob0"), 0.001, 0.3),
    "h": ((), 0.2, 1.5),
    "ns": (("n_s",), 0.3, 2.0),
    "sigma8": (("sigma_8",), 0.1, 3.0),
    "w0": (("w", "w_0"), -3.0, -0.1),
    "wa": (("w_a",), -5.0, 3.0),
    "mnu": (("m_nu",), 0.0, 5.0),
    "neff": (("n_eff",), 1.0, 10.0),
    "ok": (("omega_k", "ok0"), 0.0, 0.0),
}
DEFAULTS = {"w0": -1.0, "wa": 0.0, "mnu": 0.0, "neff": 3.044, "ok": 0.0}
#: Neutrinos of this many eV in all would have Ω h² = 1.
NEUTRINO_MASS = 93.14
EXAMPLE = "Om=0.31, Ob=0.049, h=0.68, ns=0.96, sigma8=0.81"


def universe_of(table: Table, label: str | None = None, kmax: float = 200.0) -> Universe:
    """The universe of a table's line "Cosmology:", or "Cosmology LABEL:".

    The spectrum is CAMB's, to ``kmax`` in h/Mpc, unless a line "Spectrum:" names a file.
    """
    suffix = "" if label is None else f" {label.lower()}"
    given = stated_cosmology(table, label)
    file = table.entries.get(f"spectrum{suffix}")
    if file is None:
        degenerate = re.search(r"\b(three|3) degenerate", table.entries[f"cosmology{suffix}"])
        return run_camb(
            *(given[name] for name in ("om", "ob", "h", "ns", "sigma8")),
            w0=given["w0"],
            wa=given["wa"],
            mnu=given["mnu"],
            massive_species=3 if degenerate else 1,
            n_eff=given["neff"],
            kmax=kmax,
        )
    w0, wa = given["w0"], given["wa"]
    cosmo = named_cosmology(
        "planck18",
        Om0=given["om"] - given["mnu"] / NEUTRINO_MASS / given["h"] ** 2,
        Ob0=given["ob"],
        H0=100 * given["h"],
        ns=given["ns"],
        sigma8=given["sigma8"],
        **({} if (w0, wa) == (-1, 0) else {"de_model": "w0wa", "w0": w0, "wa": wa}),
    )
    # With neutrinos the stated σ₈ is that of all matter, and the file's is not.
    sigma8 = None if given["mnu"] else given["sigma8"]
    return with_spectrum(
        cosmo, Spectrum.read(table.path.parent / file, h=given["h"], sigma8=sigma8)
    )


def stated_cosmology(table: Table, label: str | None = None) -> dict[str, float]:
    """Every one of the :data:`PARAMETERS`, checked."""
    key = "Cosmology" if label is None else f"Cosmology {label}"
    found, given = parameters(table.entries.get(key.lower(), "")), {}
    for name, (spellings, low, high) in PARAMETERS.items():
        value = next((found[one] for one in (name, *spellings) if one in found), DEFAULTS.get(name))
        if value is None:
            raise ValueError(
                f"{table.path} does not state {name}. It needs a line such as '# {key}: {EXAMPLE}'."
            )
        if not low <= value <= high:
            allowed = "0, as only flat universes are fitted" if low == high else f"{low} to {high}"
            raise ValueError(f"{table.path} states {name} = {value:g}, which must be {allowed}.")
        given[name] = value
    return given
