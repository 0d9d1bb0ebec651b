"""The tidal tensor, and Sheth, Mo & Tormen's (2001) barrier for ellipsoidal collapse.

The tensor is δ/3 times the identity, plus a traceless shear. The shear's five
components are independent copies of the δ walk, so no 6N × 6N matrix is needed.
"""

import numpy as np

from ..support.checks import Array

#: f_ec = 1 + STRENGTH [5 (e² - p|p|) f_ec²]^EXPONENT.
STRENGTH, EXPONENT = 0.47, 0.615
#: The two roots of that equation meet at this f_ec. At greater ellipticity there is no collapse.
LAST_ROOT = 2 * EXPONENT / (2 * EXPONENT - 1)
#: 5 (e² - p|p|) at that point.
LAST_ANISOTROPY = ((LAST_ROOT - 1) / STRENGTH) ** (1 / EXPONENT) / LAST_ROOT**2


def tidal_tensor(delta: Array, shear: Array) -> Array:
    """The matrices T_ij, of shape (..., 3, 3), from δ and five more walks on a leading axis."""
    a, b, xy, xz, yz = shear / 15**0.5
    b = b / 3**0.5
    third = delta / 3
    rows = [[third + b + a, xy, xz], [xy, third + b - a, yz], [xz, yz, third - 2 * b]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def shape_of(shear: Array) -> tuple[Array, Array]:
    """eδ = (λ₁ - λ₃)/2 and pδ = (λ₁ + λ₃ - 2λ₂)/2, by the trigonometric roots of the cubic."""
    a, b, xy, xz, yz = shear
    aa, bb, xy2, xz2, yz2 = shear * shear
    square = aa + bb + xy2 + xz2 + yz2
    size = np.sqrt(square)
    # The determinant, scaled to lie between -1 and 1.
    skew = b * (3 * (aa + xy2) - bb - 1.5 * (xz2 + yz2)) + 6.75**0.5 * (
        a * (xz2 - yz2) + 2 * xy * xz * yz
    )
    angle = (np.arccos(np.clip(skew / (square * size + 1e-37), -1, 1)) + np.pi) / 3
    return size * np.sin(angle) / 15**0.5, size * np.cos(angle) / 5**0.5


def anisotropy(shear: Array) -> Array:
    """5 (e² - p|p|) δ², which does not depend on δ."""
    e, p = shape_of(shear)
    return np.maximum(5 * (e * e - p * np.abs(p)), 0)


def ellipsoidal_height(threshold: float, anisotropy: Array) -> Array:
    """The δ above which δ > threshold · f_ec(e, p), with f_ec the lower root.

    At the crossing f_ec = δ/threshold, so the equation for f_ec gives δ outright.
    Past the last root, δ must instead grow until e is small enough for there to be one.
    """
    relative = anisotropy / threshold**2
    root = 1 + STRENGTH * relative**EXPONENT
    return threshold * np.where(root < LAST_ROOT, root, np.sqrt(relative / LAST_ANISOTROPY))


_FACTOR = 1 + (LAST_ROOT - 1) * np.linspace(0, 1, 2049) ** 2
_SPREAD = np.sqrt(((_FACTOR - 1) / STRENGTH) ** (1 / EXPONENT)) / _FACTOR


def equivalent_height(delta: Array, shear: Array) -> Array:
    """δ/f_ec for δ > 0: the highest threshold at which this tensor has collapsed, or 0 if none."""
    return np.asarray(
        np.interp(np.sqrt(anisotropy(shear)) / delta, _SPREAD, 1 / _FACTOR, right=0) * delta
    )
