"""A survey against other routes to the same numbers: python -m validation.accuracy.survey"""

import numpy as np
from scipy.integrate import simpson
from scipy.special import eval_legendre, ndtr, spherical_jn

from hmf_excursion import Haloes, Survey

from .. import spectra
from ..report import publish

STERADIAN = np.degrees(1) ** 2


def plain_counts(haloes, cosmo, *, area, z_edges, mass_edges, scatter=0, completeness=None):
    """Counts and bias by Simpson's rule in every bin, with colossus's own distances."""
    counts, bias = np.zeros((2, len(z_edges) - 1, len(mass_edges) - 1))
    for i, j in np.ndindex(counts.shape):
        z, (low, high) = (
            np.linspace(*z_edges[i : i + 2], 41)[:, None],
            np.log(mass_edges[j : j + 2]),
        )
        x = np.linspace(low - 7 * scatter, high + 7 * scatter, 301)
        number = haloes.dndlnm(np.exp(x), z)
        if scatter:
            number = number * (ndtr((high - x) / scatter) - ndtr((low - x) / scatter))
        if completeness:
            number = number * completeness(np.exp(x), z)
        distance = cosmo.comovingDistance(0.0, z[:, 0], transverse=True)
        volume = area / STERADIAN * distance**2 * 2997.92458 / cosmo.Ez(z[:, 0])
        counts[i, j], bias[i, j] = (
            simpson(volume * simpson(weight * number, x=x), x=z[:, 0])
            for weight in (1, haloes.bias(np.exp(x), z))
        )
    return counts, bias / counts


def response(haloes, cosmo, z, area, lightest):
    """d(bN)/dz above a mass, times the growth factor."""
    x = np.linspace(np.log(lightest), np.log(1e16), 81)
    biased = haloes.dndlnm(np.exp(x), z[:, None]) * haloes.bias(np.exp(x), z[:, None])
    volume = area / STERADIAN * cosmo.comovingDistance(0.0, z) ** 2 * 2997.92458 / cosmo.Ez(z)
    return volume * simpson(biased, x=x) * cosmo.growthFactor(z)


def harmonic_variance(haloes, cosmo, *, area, z_edges, lightest, multipoles):
    """The sample variance as a sum over ℓ of the exact C_ℓ, in a flat universe."""
    k, ell = np.linspace(1e-5, 0.5, 600), np.arange(multipoles)
    edge = 1 - area / STERADIAN / (2 * np.pi)
    cap = (eval_legendre(ell - 1, edge) - eval_legendre(ell + 1, edge)) / (2 * ell + 1) / (1 - edge)
    transfer = []
    for i in range(len(z_edges) - 1):
        z = np.linspace(*z_edges[i : i + 2], 101)
        weight, phase = (
            response(haloes, cosmo, z, area, lightest),
            k[:, None] * cosmo.comovingDistance(0.0, z),
        )
        transfer.append([simpson(weight * spherical_jn(one, phase), x=z) for one in ell])
    modes = k**2 * cosmo.matterPowerSpectrum(k) * (k[1] - k[0]) / (2 * np.pi**2)
    return np.einsum(
        "ilk,jlk,l,k->ij", transfer, transfer, (2 * ell + 1) * cap**2, modes, optimize=True
    )


def disc_variance(haloes, cosmo, *, area, z_edges, lightest):
    """That of one thick slice from CCL's ``sigma2_B_disc``, which leaves out radial modes."""
    import pyccl

    k = np.geomspace(1e-5, 1e4, 2000)
    a = np.linspace(0.1, 1, 30)
    power = cosmo.matterPowerSpectrum(k) / cosmo.h**3 * np.ones((len(a), 1))
    today = pyccl.Pk2D(a_arr=a, lk_arr=np.log(k * cosmo.h), pk_arr=np.log(power))
    ccl = pyccl.Cosmology(
        Omega_c=cosmo.Om0 - cosmo.Ob0,
        Omega_b=cosmo.Ob0,
        h=cosmo.h,
        n_s=cosmo.ns,
        sigma8=cosmo.sigma8,
        transfer_function="eisenstein_hu",
    )
    z = np.linspace(*z_edges, 41)
    fraction = area / STERADIAN / (4 * np.pi)
    discs = [pyccl.sigma2_B_disc(ccl, 1 / (1 + one), fsky=fraction, p_of_k_a=today) for one in z]
    weight = response(haloes, cosmo, z, area, lightest) ** 2 * cosmo.Ez(z) / 2997.92458
    return simpson(weight * np.ravel(discs) * cosmo.h, x=z)


def field_variance(haloes, cosmo, *, area, z_edges, lightest, fields, rng):
    """The covariance of two or more slices of a cone, in Gaussian fields on a periodic grid."""
    size, cell = 64, 10.0
    axis = (np.arange(size) + 0.5) * cell
    x, y, depth = np.meshgrid(axis - axis.mean(), axis - axis.mean(), axis, indexing="ij")
    distance, z = np.sqrt(x**2 + y**2 + depth**2), np.linspace(z_edges[0], z_edges[-1], 200)
    chi = cosmo.comovingDistance(0.0, z)
    density = response(haloes, cosmo, z, STERADIAN, lightest) * cosmo.Ez(z) / 2997.92458 / chi**2
    weight = np.interp(distance, chi, density) * cell**3
    weight *= depth / distance > 1 - area / STERADIAN / (2 * np.pi)
    which = np.digitize(distance, cosmo.comovingDistance(0.0, np.array(z_edges))).ravel()
    wave = 2 * np.pi * np.fft.fftfreq(size, cell)
    k = np.sqrt(wave[:, None, None] ** 2 + wave[:, None] ** 2 + wave[: size // 2 + 1] ** 2)
    amplitude = np.sqrt(cosmo.matterPowerSpectrum(np.maximum(k, 1e-6).ravel()) / cell**3).reshape(
        k.shape
    )
    excess = []
    for _ in range(fields):
        delta = np.fft.irfftn(np.fft.rfftn(rng.standard_normal(x.shape)) * amplitude)
        excess.append(np.bincount(which, (weight * delta).ravel())[1 : len(z_edges)])
    return np.transpose(excess) @ excess / fields


def sample_variance(haloes, *, area, z_edges, lightest):
    """Ours, without the Poisson noise."""
    survey = Survey(haloes, area=area, z_edges=z_edges, mass_edges=[lightest, np.inf])
    return survey.covariance() - np.diag(survey.counts().ravel())


def mismatch(ours, theirs):
    """The largest difference of two covariances, in per cent of the variances."""
    spread = np.sqrt(np.diag(np.atleast_2d(theirs)))
    return 100 * np.max(np.abs(ours - theirs) / np.outer(spread, spread))


def main():
    rows, cosmo = [], spectra.make_cosmology()
    bins = {
        "area": 5000,
        "z_edges": np.linspace(0, 2, 6),
        "mass_edges": np.geomspace(3e13, 2e15, 6),
    }
    for name, changes in {
        "flat ΛCDM": {},
        "curved, with w0 and wa": {
            "flat": False,
            "Ode0": 0.55,
            "de_model": "w0wa",
            "w0": -0.8,
            "wa": -0.4,
        },
    }.items():
        other = spectra.make_cosmology(**changes)
        haloes = Haloes.from_colossus(other)
        for scatter in (0, 0.3):
            ratio = (
                Survey(haloes, **bins, scatter=scatter).counts()
                / plain_counts(haloes, other, **bins, scatter=scatter)[0]
            )
            rows.append(
                [
                    f"counts in {name}, scatter {scatter}",
                    "Simpson's rule",
                    100 * np.abs(ratio - 1).max(),
                ]
            )
    haloes = Haloes.from_colossus(cosmo)
    for area, multipoles in ((41252.96, 1), (15000, 120)):
        patch = {"area": area, "z_edges": [0, 0.1, 0.2, 0.3], "lightest": 1e14}
        theirs = harmonic_variance(haloes, cosmo, **patch, multipoles=multipoles)
        rows.append(
            [
                f"sample variance, {area:,.0f} deg²",
                "a sum over exact multipoles",
                mismatch(sample_variance(haloes, **patch), theirs),
            ]
        )
    for area in (0.01, 10, 1000):
        patch = {"area": area, "z_edges": [0.2, 1.2], "lightest": 1e13}
        rows.append(
            [
                f"the same, {area:,g} deg², z = 0.2 to 1.2",
                "CCL's `sigma2_B_disc`",
                mismatch(sample_variance(haloes, **patch), disc_variance(haloes, cosmo, **patch)),
            ]
        )
    patch, fields = {"area": 2000, "z_edges": [0.05, 0.1, 0.15], "lightest": 1e13}, 1000
    theirs = field_variance(haloes, cosmo, **patch, fields=fields, rng=np.random.default_rng(1))
    noise = f"{fields:,} Gaussian fields, with {np.sqrt(2 / fields):.1%} of noise"
    rows.append(
        [
            "the same, 2,000 deg², z = 0.05 to 0.15",
            noise,
            mismatch(sample_variance(haloes, **patch), theirs),
        ]
    )
    publish("survey", ["what", "against", "largest difference, %"], rows, digits=2)


if __name__ == "__main__":
    main()
