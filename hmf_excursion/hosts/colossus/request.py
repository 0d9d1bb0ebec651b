"""The haloes behind one call from colossus, remembered for the next call at another redshift."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from colossus.cosmology import cosmology
from numpy.typing import ArrayLike

from ...abundance.masses import SPHERE
from ...abundance.population import Population, Quantity
from ...models.choose import make_model
from ...support import checks
from ...support.checks import Array, span
from .scales import HostSigma, host_sigma, setting_of

Options = Mapping[str, Any]
SIGMA_LABEL = "σ, which colossus found from your masses or peak heights,"
#: σ that are in proportion to this precision, and in that of the growth factors to the second,
#: are of the same masses.
SAME_SHAPE, SAME_GROWTH = 1e-10, 1e-4


class _Located:
    """Some haloes of one σ(R), and all about them that the redshift does not change."""

    def __init__(self, host: HostSigma, lnr: Array, options: dict[str, Any]) -> None:
        window = options.pop("window", None)
        if window is not None and host.variance.window.name not in ("tophat", window):
            raise ValueError(
                f"window={window!r} goes against the filt in sigma_args. Drop that, as the window "
                "takes its place."
            )
        model = make_model(window=window or host.variance.window, **options)
        self.population = Population(host.universe, model)
        #: For a window of our own: its σ today, and our slope over the one that colossus applies.
        self._own: tuple[Array, Array] | None = None
        mass = SPHERE * host.universe.density * np.exp(3 * lnr)
        if model.window == host.variance.window:
            if options.get("mass_factor") is not None:
                raise ValueError("mass_factor needs window=, as colossus's filters have none.")
            self.scales = self.population.scales(lnr)
        else:
            self.scales = self.population.scales(self.population.log_radius(mass))
            jacobian = np.abs(self.scales.slope / host.slope(lnr))
            self._own = self.population.walk.sigma_at(self.scales.lnr), jacobian
        self.masses = span(mass)

    def answer(self, quantity: Quantity, sigma: Array, z: Any, *, per_log_sigma: bool) -> Array:
        if self._own is None:
            return self.population.answer(quantity, self.scales, sigma, self.masses, z)
        today, jacobian = self._own
        sigma = today * self.population.universe.growth(z)
        value = self.population.answer(quantity, self.scales, sigma, self.masses, z)
        return value * jacobian if per_log_sigma else value


#: The last few requests that needed no warning, by their setting: σ, z and the haloes.
_recent: dict[tuple, tuple[Array, float, _Located]] = {}


def answer(
    quantity: Quantity,
    sigma: ArrayLike,
    z: ArrayLike,
    ps_args: Options,
    sigma_args: Options,
    options: dict[str, Any],
    *,
    per_log_sigma: bool = True,
) -> Array:
    """A quantity of the model with these options, at σ that the current cosmology gave."""
    cosmo = cosmology.getCurrent()
    setting = (*setting_of(cosmo, ps_args, sigma_args), *_key(options))
    if type(z) is float and z > -1 and (known := _recalled(setting, sigma, z)):
        return known.answer(quantity, sigma, z, per_log_sigma=per_log_sigma)  # type: ignore[arg-type]

    sigmas, zs = checks.positive(SIGMA_LABEL, sigma), checks.above("z", z, -1)
    if zs.ndim:
        sigmas, zs = checks.broadcast(sigma=sigmas, z=zs)
    flat, when = sigmas.ravel(), zs.ravel() if zs.ndim else float(zs)
    host, sigma_8 = host_sigma(cosmo, when, ps_args, sigma_args)
    own_window = options.get("window") not in (None, host.variance.window.name)
    lnr, clean = host.locate(flat, sigma_8, values_matter=not own_window)
    located = _Located(host, lnr, dict(options))
    if clean and isinstance(when, float) and sigmas.ndim == 1 and len(flat) > 1:
        if len(_recent) > 8:
            _recent.clear()
        _recent[setting] = flat.copy(), when, located
    value = located.answer(quantity, flat, when, per_log_sigma=per_log_sigma)
    return value.reshape(sigmas.shape)[()]


def _key(options: dict[str, Any]) -> tuple:
    """The options. A function or a file can change under its name, so they count by content."""
    if callable(options.get("barrier")) or options.get("calibration") is not None:
        return make_model(**{**options, "window": options.get("window") or "tophat"}), str(
            options.get("window")
        )
    return (str(options),)


def _recalled(setting: tuple, sigma: Any, z: float) -> _Located | None:
    """The haloes of an earlier call, if these σ are theirs at another redshift."""
    if setting not in _recent:
        return None
    before, then, located = _recent[setting]
    if type(sigma) is not np.ndarray or sigma.shape != before.shape:
        return None
    ratio, growth = sigma / before, located.population.universe.growth_of
    least = float(ratio.min())
    same = ratio.max() - least < SAME_SHAPE * least
    return located if same and abs(least * growth(then) / growth(z) - 1) < SAME_GROWTH else None
