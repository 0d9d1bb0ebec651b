"""Regions, progenitors, formation times and histories."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from hmf_excursion import ExcursionWarning
from hmf_excursion.assembly import peers
from hmf_excursion.regions.environment import COLLAPSE, compression
from validation import spectra
from validation.baselines import radii_at
from validation.spectra import M_STAR, bin_average, chi_squared

DENSITY = 2.775366e11 * 0.3111


def fraction(haloes, mass, z=0.0):
    return haloes.dndlnm(mass, z) * mass / DENSITY


def rejected_walks(walk, radii, early, keep, size=100_000):
    """Plain walks that ``keep`` selects by their first ``early`` steps, which are drawn first."""
    rng, factor, kept = (
        np.random.default_rng(5),
        np.linalg.cholesky(walk.covariance(radii) + 1e-11 * np.eye(len(radii))),
        [],
    )
    head = factor[:early, :early].T.astype(np.float32)
    while sum(map(len, kept)) < size:
        white = rng.standard_normal((100_000, early), dtype=np.float32)
        kept.append(white[keep(white @ head)])
    white = np.vstack(kept)
    return np.hstack(
        [white, rng.standard_normal((len(white), len(radii) - early), dtype=np.float32)]
    ) @ factor.T.astype(np.float32)


def histogram(haloes, radii, walks, threshold, edges):
    counts = np.histogram(
        haloes.walk.crossing_radius(radii, walks, threshold), haloes.radius(edges)
    )[0]
    return np.array([counts, np.sqrt(counts)]) / len(walks) / np.diff(np.log(edges))


def test_a_region_against_plain_walks(haloes):
    top = haloes.sigma(1e14)
    radii = radii_at(
        haloes.walk, np.append(np.geomspace(0.3, top, 30), np.geomspace(top, 4.2, 400)[1:])
    )
    walks = rejected_walks(haloes.walk, radii, 30, lambda delta: np.abs(delta[:, -1] - 0.9) < 0.04)
    edges = np.geomspace(1e10, 6e13, 11)
    value, error = histogram(haloes, radii, walks, 1.5, edges)
    exact, fit = (
        bin_average(
            lambda m, delta=delta: haloes.conditional(m, region_mass=1e14, region_delta=delta),
            edges,
        )
        for delta in (0.9, 0.8)
    )
    assert chi_squared(value, exact, error) < 2.5 < chi_squared(value, fit, error)


def test_progenitors_against_plain_walks(haloes):
    parents = 1e13 * np.exp([0.1, 0, -0.1])
    first, _, last = haloes.sigma(parents)
    before = first * np.exp(-1.6 * np.linspace(1, 0, 40) ** 2)
    radii = radii_at(
        haloes.walk,
        np.concatenate(
            [before, np.geomspace(first, last, 3)[1:], np.geomspace(last, 4.2, 350)[1:]]
        ),
    )
    walks = rejected_walks(
        haloes.walk,
        radii,
        42,
        lambda delta: (delta[:, :40].max(axis=1) < 1.5) & (delta[:, 40:].max(axis=1) > 1.5),
    )
    edges = np.geomspace(1e10, 6e12, 11)
    value, error = histogram(
        haloes, radii, walks, 1.5 * haloes.sigma(1e13) / haloes.sigma(1e13, 1), edges
    )

    def expected(conditioning):
        def curve(mass):
            return np.average(
                haloes.progenitors(
                    mass[..., None], 1, parent_mass=parents, conditioning=conditioning
                ),
                axis=-1,
                weights=[1, 4, 1],
            )

        return bin_average(curve, edges)

    assert (
        chi_squared(value, expected("weighted"), error)
        < 2.5
        < chi_squared(value, expected("paper"), error)
    )


def test_both_conditionings_in_one_narrow_bin():
    haloes, edges = spectra.scale_free(-1.5), M_STAR * np.exp([-0.4, -0.19])
    for conditioning, expected in (("paper", 0.108), ("weighted", 0.189)):
        mean = bin_average(
            lambda m, c=conditioning: haloes.progenitors(
                m, 0.3, parent_mass=M_STAR, conditioning=c
            ),
            edges,
        )
        assert 0.21 * mean[0] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("window", ["tophat", "sharpk"])
def test_regions_average_to_the_universe(window):
    haloes, mass = spectra.planck_haloes(window=window), np.array([1e10, 1e12, 3e13])
    sigma, (nodes, weights) = haloes.sigma(1e14), np.polynomial.legendre.leggauss(20)
    half = (1.5 + 4.5 * sigma) / 2
    delta = 1.5 + half * (nodes - 1)
    regions = haloes.conditional(mass, region_mass=1e14, region_delta=delta[:, None])
    assert_allclose(
        half * weights * stats.norm.pdf(delta, 0, sigma) @ regions,
        fraction(haloes, mass),
        rtol=0.005,
    )


def test_progenitors_average_to_the_universe(haloes):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    for mass in (1e11, 1e13):
        span = np.log(1e16 / mass)
        parents = mass * np.exp(span * ((nodes + 1) / 2) ** 2)
        shares = span * weights * (nodes + 1) / 2 * fraction(haloes, parents)
        assert shares @ haloes.progenitors(mass, 2, parent_mass=parents) == pytest.approx(
            fraction(haloes, mass, 2), rel=0.005
        )


@pytest.mark.parametrize("region", [1e19, 1e21])
def test_bias_is_the_response_of_a_large_region(haloes, region):
    mass = np.geomspace(1e9, 1e15, 7)
    over, under = haloes.conditional(mass, region_mass=region, region_delta=[[1e-3], [-1e-3]])
    # At the region's centre the mean δ is C(r, R)/σ²(R) times the region's own.
    covariance = haloes.walk.covariance(haloes.radius(np.append(mass, region)))[-1]
    assert_allclose(
        1 + np.log(over / under) / 2e-3 / (covariance[:-1] / covariance[-1]),
        haloes.bias(mass),
        rtol=0.01,
    )


def test_sharp_k_is_lacey_and_cole():
    haloes, mass = (
        spectra.planck_haloes(window="sharpk", threshold=COLLAPSE),
        np.geomspace(1e8, 9e12, 20),
    )
    assert_allclose(
        haloes.progenitors(mass, 1.5, parent_mass=1e13, parent_z=0.5),
        peers.lacey_cole(haloes, mass, 1.5, 1e13, 0.5),
        rtol=1e-3,
    )
    # For white noise their formation times have a closed form.
    white, z = spectra.scale_free(0, window="sharpk"), np.linspace(0, 3, 16)
    omega = 1.5 * z / white.sigma(M_STAR)
    formed = 2 * omega * stats.norm.pdf(omega) + 2 * (1 - omega**2) * stats.norm.sf(omega)
    shown = formed > 1e-4
    assert_allclose(white.formed_before(z, parent_mass=M_STAR)[shown], formed[shown], rtol=0.005)
    density = 4 * omega * stats.norm.sf(omega) * 1.5 / white.sigma(M_STAR)
    assert_allclose(
        white.formation_distribution(z, parent_mass=M_STAR)[shown],
        density[shown],
        rtol=0.005,
        atol=2e-3,
    )
    median = white.median_formation_z(M_STAR)
    assert median == pytest.approx(0.9673 * white.sigma(M_STAR) / 1.5, rel=0.01)
    assert white.formed_before(median, parent_mass=M_STAR) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("window", "conditioning"),
    [("tophat", "weighted"), ("tophat", "paper"), ("sharpk", "weighted")],
)
def test_histories_follow_the_progenitor_mass_function(window, conditioning):
    haloes, z, edges = (
        spectra.planck_haloes(window=window),
        [0, 0.7, 2],
        np.geomspace(2e9, 6e12, 11),
    )
    options = {"parent_mass": 1e13, "conditioning": conditioning}
    hosts = haloes.sample_histories(z, 30_000, rng=1, **options)
    assert_allclose(hosts[:, 0], 1e13)
    assert np.all(np.diff(hosts) <= 0)
    counts = np.histogram(hosts[:, 1], edges)[0]
    right, wrong = (
        bin_average(lambda m, z=z: haloes.progenitors(m, z, **options), edges)
        * 30_000
        * np.log(edges[1] / edges[0])
        for z in (0.7, 0.8)
    )
    assert (
        chi_squared(counts, right, np.sqrt(right))
        < 2.5
        < chi_squared(counts, wrong, np.sqrt(wrong))
    )
    if conditioning == "weighted":
        formed = np.mean((hosts[:, 1] > 5e12) * 1e13 / (hosts[:, 1] + 1))
        assert formed == pytest.approx(haloes.formed_before(0.7, parent_mass=1e13), abs=0.015)
    assert_array_equal(*(haloes.sample_histories(z, 5, rng=2, **options) for _ in range(2)))


def test_formation_is_a_distribution_and_admits_where_the_theory_fails(haloes):
    z = np.linspace(0, 5, 3000)
    assert np.trapezoid(haloes.formation_distribution(z, parent_mass=1e13), z) == pytest.approx(
        1, abs=0.005
    )
    with pytest.warns(ExcursionWarning, match=r"1\.1\d progenitors above half"):
        formed = haloes.formed_before(z, parent_mass=1e13)
    assert formed.max() == 1
    assert np.all(np.diff(formed) <= 0)


@pytest.mark.parametrize(
    ("region", "delta", "z"),
    [
        (1e8, -5, 0),
        (1e8, 1.49, 0),
        (1e13, 1.499, 0),
        (1e15, -5, 0),
        (1e15, 1.49, 10),
        (1e17, 0.5, 20),
    ],
)
def test_extreme_regions(haloes, region, delta, z):
    depth = np.geomspace(1e-7, np.log(region / 1e3), 600)
    values = haloes.conditional(region * np.exp(-depth), z, region_mass=region, region_delta=delta)
    assert np.isfinite(values).all()
    assert values.min() >= 0
    assert integrate.simpson(values * depth, x=np.log(depth)) <= 1.001


@pytest.mark.parametrize(
    ("parent", "parent_z", "z"),
    [
        (1e6, 0, 0.01),
        (1e6, 0, 20),
        (1e12, 0, 0.05),
        (10**15.5, 0, 0.1),
        (10**15.5, 0, 20),
        (10**15.5, 19, 20),
        (1e9, 10, 10.5),
    ],
)
def test_extreme_parents(haloes, parent, parent_z, z):
    depth = np.geomspace(1e-7, np.log(1e4), 1500)
    values = haloes.progenitors(parent * np.exp(-depth), z, parent_mass=parent, parent_z=parent_z)
    assert np.isfinite(values).all()
    assert values.min() >= 0
    total = integrate.simpson(values * depth, x=np.log(depth))
    assert total <= 1.001  # All of the mass is in range, so this is 1 to within the noise.
    assert total > 0.9 or z - parent_z > 1


def test_number_densities_and_spherical_collapse(haloes):
    fractions, lagrangian, eulerian = (
        haloes.conditional([1e11, 1e15], region_mass=1e15, region_delta=1.0624, quantity=name)
        for name in ("fraction", "lagrangian", "eulerian")
    )
    assert fractions[1] == 0
    assert lagrangian[0] == pytest.approx(fractions[0] * DENSITY / 1e11, rel=1e-5)
    assert eulerian[0] / lagrangian[0] == pytest.approx(9 * np.pi**2 / 16, rel=1e-4)  # Turnaround.
    assert_allclose(
        compression(np.array([-2.717, 0, 0.01])), [0.2047, 1, 1.01 + 17 / 21 * 1e-4], rtol=2e-3
    )


def test_box_correction(haloes):
    small, large = haloes.box_correction([1e10, 1e14], box_size=[[20], [1000]])
    assert small[0] > 1.01
    assert small[1] < 0.9
    assert_allclose(large, 1, atol=1e-4)
    region = 4 * np.pi / 3 * DENSITY * 20**3
    assert small[1] == pytest.approx(
        haloes.conditional(1e14, region_mass=region, region_delta=0) / fraction(haloes, 1e14),
        rel=0.005,
    )


def test_the_conditional_fit(haloes):
    sigma, region = haloes.sigma([1e11, 1e16])
    nu = 1.3 / np.sqrt(sigma**2 - region**2)
    slope = fraction(haloes, 1e11) / haloes.multiplicity(1e11)
    expected = (
        0.519 * nu**0.582 * np.exp(-0.469 * nu**2) * sigma**2 / (sigma**2 - region**2) * slope
    )
    assert haloes.conditional(
        1e11, region_mass=1e16, region_delta=0.2, method="fit"
    ) == pytest.approx(expected, rel=1e-5)
    with pytest.warns(ExcursionWarning, match="B ≥ δ₀ \\+ σ₀"):
        haloes.conditional(1e11, region_mass=1e14, region_delta=1, method="fit")


def test_bad_conditions(haloes):
    with pytest.raises(ValueError, match="itself crossed"):
        haloes.conditional(1e11, region_mass=1e14, region_delta=1.5)
    with pytest.raises(ValueError, match="not before parent_z"):
        haloes.progenitors(1e11, 0.5, parent_mass=1e13, parent_z=1)
    with pytest.raises(ValueError, match="Unknown conditioning"):
        haloes.progenitors(1e11, 1, parent_mass=1e13, conditioning="slope")
    with pytest.raises(ValueError, match="constant threshold"):
        spectra.planck_haloes(mdef="200m").progenitors(1e11, 1, parent_mass=1e13)
    with pytest.warns(ExcursionWarning, match="too rough"):
        spectra.scale_free(0).progenitors(M_STAR / 4, 1, parent_mass=M_STAR)


@pytest.mark.filterwarnings("ignore:The spectrum has a cut-off")
@pytest.mark.parametrize("window", ["tophat", "gaussian", "sharpk"])
@pytest.mark.parametrize("name", ["bump", "warm dark matter"])
def test_features_average_to_the_universe(name, window):
    haloes = spectra.planck_haloes(spectra.FEATURES[name], window=window)
    nodes, weights = np.polynomial.legendre.leggauss(32)
    span = np.log(1e16 / 3e9)
    parents = 3e9 * np.exp(span * ((nodes + 1) / 2) ** 2)
    shares = span * weights * (nodes + 1) / 2 * fraction(haloes, parents)
    assert shares @ haloes.progenitors(3e9, 4, parent_mass=parents) == pytest.approx(
        fraction(haloes, 3e9, 4), rel=0.01
    )
