"""qutip environments to densities and back. qutip's J is π times ours."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from ..errors import InputError
from .analytic import Brownian, Drude, Exponents, Ohmic
from .density import SpectralDensity
from .sampled import Function, Tabulated


def is_environment(value: object) -> bool:
    """Whether `value` is a qutip environment or HEOM bath, bosonic or not."""
    families = ("qutip.core.environment", "qutip.solver.heom")
    return any(kind.__module__.startswith(families) for kind in type(value).__mro__)


def to_density(environment: Any) -> SpectralDensity:
    import qutip

    exponents = getattr(environment, "exponents", None)
    if any(term.fermionic for term in exponents or ()) or (
        exponents is None and not isinstance(environment, qutip.BosonicEnvironment)
    ):
        raise InputError(f"density is a {type(environment).__name__}: fermionic baths are not supported.")
    if any(getattr(term, "dim", None) is not None for term in exponents or ()):
        raise InputError(
            "an exponent of the qutip bath has its own dim, which heomdiss cannot honour: leave dim as None."
        )
    if exponents is not None:
        pairs = [(complex(term.exponent), complex(term.coefficient)) for term in exponents]
        return Exponents([(rate.real, rate.imag, size.real, size.imag) for rate, size in pairs])
    if isinstance(environment, qutip.DrudeLorentzEnvironment):
        return Drude(environment.lam, environment.gamma)
    if isinstance(environment, qutip.UnderDampedEnvironment):
        return Brownian(environment.lam**2 / (2 * environment.w0**2), environment.w0, environment.gamma / 2)
    if isinstance(environment, qutip.OhmicEnvironment):
        reorganization = environment.alpha * environment.wc * math.gamma(environment.s) / np.pi
        return Ohmic(reorganization, environment.wc, environment.s)
    if hasattr(environment, "tMax"):
        return _from_correlation(environment)
    return _from_spectrum(environment)


def _from_spectrum(environment: Any) -> SpectralDensity:
    temperature = environment.T or 0.0
    try:
        with np.errstate(all="ignore"):
            near_zero = environment.spectral_density(1e-20 * temperature)
    except ValueError as error:
        raise InputError(f"the qutip environment has no spectral density ({error}): give it its T.") from None
    # From a power spectrum, qutip divides by an occupation that overflows near 0; there J is taken to be Ohmic.
    floor = 0.0 if np.isfinite(near_zero) else 1e-8 * temperature
    # Below a table's first row qutip's spline runs wild, so there too.
    knots = np.asarray(getattr(getattr(environment, "_sd", getattr(environment, "_ps", None)), "x", [0.0]))
    floor = max(floor, knots[0])

    def environment_density(omega: np.ndarray) -> np.ndarray:
        safe = np.maximum(omega, floor)
        return environment.spectral_density(safe) * (omega / safe) / np.pi

    return Function(environment_density, getattr(environment, "wMax", None))


def temperature_of(environment: Any) -> float | None:
    """k_B T, if it can be known. qutip's Drude and underdamped HEOM baths do not keep theirs, but imply it."""
    if getattr(environment, "T", None) is not None or not hasattr(environment, "exponents"):
        return getattr(environment, "T", None)
    terms: dict[complex, complex] = defaultdict(complex)
    for term in environment.exponents:
        terms[complex(term.exponent)] += term.coefficient
    rate = max(terms, key=lambda rate: (abs(rate.imag), rate.imag, abs(terms[rate].imag)), default=0j)
    if hasattr(environment, "terminator") and rate.imag:  # a complex cutoff, whose weight tells little
        return None
    if hasattr(environment, "terminator") and terms[rate].imag:  # ∫ C dt = Λ (2T/ω_c − i)
        integral = environment.terminator()[0] + sum(size / decay for decay, size in terms.items())
        return -rate.real * integral.real / (2 * integral.imag)
    if rate.imag > 0 and terms[rate] and terms.get(rate.conjugate()):  # the pair's ratio is exp(−i rate / T)
        ratio = terms[rate] / terms[rate.conjugate()].conjugate()
        beta = math.log(abs(ratio)) / rate.imag
        if beta > 0 and abs(ratio * np.exp(1j * beta * rate) - 1) < 1e-6:
            return 1 / beta
    return None


def _from_correlation(environment: Any) -> SpectralDensity:
    """J(ω) = −(2/π) ∫ Im C sin ωt dt, as a sine transform; qutip's own transform changes with the frequencies asked."""
    import scipy.fft

    if environment.tMax is None:
        raise InputError("the environment's tMax is None: give the time by which its correlation function has decayed.")
    steps, padding = 2**15, 8
    probes = np.unique(np.r_[np.geomspace(1e-9, 1, 4000), np.linspace(0, 1, steps)[1:]]) * environment.tMax
    sizes = np.abs(environment.correlation_function(probes).imag)
    end = min(1.5 * probes[np.flatnonzero(sizes >= 1e-9 * sizes.max())[-1]], environment.tMax)  # where it has decayed
    times = np.linspace(0, end, steps + 1)
    transform = scipy.fft.dst(environment.correlation_function(times[1:]).imag, type=1, n=padding * steps - 1)
    frequencies = np.pi / (padding * end) * np.arange(1, steps + 1)
    values = -transform[:steps] * times[1] / np.pi
    noise = (values < 0) & (values > -1e-3 * values.max())
    values[noise] = 0
    kept = np.flatnonzero(np.abs(values) > 1e-9 * np.abs(values).max()).max(initial=1) + 1
    return Tabulated(frequencies[:kept], values[:kept])


def coupling_of(bath: Any) -> Any:
    """The coupling operator that a `qutip.solver.heom` bath carries, or None."""
    operators = [term.Q for term in getattr(bath, "exponents", ()) if getattr(term, "Q", None) is not None]
    if any(operator != operators[0] for operator in operators):
        raise InputError("the qutip bath's exponents have different couplings: give one bath for each coupling.")
    return operators[0] if operators else None


def to_environment(density: SpectralDensity, temperature: float) -> Any:
    import qutip

    if len(density.lines()[0]):
        raise InputError("density has undamped modes, which a qutip environment cannot hold: give them a width.")
    if isinstance(density, Drude):
        return qutip.DrudeLorentzEnvironment(temperature, density.reorganization, density.cutoff)
    if isinstance(density, Brownian):
        strength = density.frequency * math.sqrt(2 * density.reorganization)
        return qutip.UnderDampedEnvironment(temperature, strength, 2 * density.damping, density.frequency)
    if isinstance(density, Ohmic):
        alpha = np.pi * density.reorganization / (density.cutoff * math.gamma(density.exponent))
        return qutip.OhmicEnvironment(temperature, alpha, density.cutoff, density.exponent)
    nodes, weights = density.quadrature()
    top = nodes[np.searchsorted(np.cumsum(weights), 0.9999 * weights.sum())]
    return qutip.BosonicEnvironment.from_spectral_density(
        lambda omega: np.pi * density(omega), wMax=min(2 * top, density.edges[-1]), T=temperature
    )
