"""The claims of Kim and Franco, J. Chem. Phys. 160, 214112 (2024), on the model files in data/."""

import warnings
from functools import cache

import numpy as np
import pytest
from models import DATA, difference

import heomdiss as hd

PAPER = {c.name: c for name in ("dimer", "spin_boson") for c in hd.read_conditions(DATA / f"paper_{name}.toml")}


@cache
def solved(name, method):
    condition = PAPER[name]
    return hd.solve(condition.model, condition.methods[method], initial=0, frequencies=condition.frequencies)


def at(result, omega):
    return np.array([np.interp(omega, result.frequencies, bath) for bath in result.steady_dissipation])


@pytest.mark.parametrize("series", ["i", "iii", "vi"])
def test_mqme_dissipates_nothing_at_zero_gap_and_equally_otherwise(series):
    first, second = solved(f"({series}) gap 2", "mqme").steady_dissipation
    assert difference(first, second) < 1e-12
    assert np.abs(solved(f"({series}) gap 0", "mqme").steady_dissipation).max() < 1e-10 * first.max()


@pytest.mark.parametrize("series", ["ii", "iii", "v"])
def test_the_sites_have_opposite_signs_at_zero_gap_and_low_frequency(series):
    first, second = at(solved(f"({series}) gap 0", "heom"), 0.1)
    assert first * second < 0 and min(abs(first), abs(second)) > 0.01


def test_the_asymmetry_all_but_disappears_with_equal_populations():
    def asymmetry(initial):
        result = hd.solve(PAPER["(iii) gap 2"].model, hd.HEOM(), initial=initial, frequencies=[0.2])
        return np.ptp(result.steady_dissipation), result.steady_dissipation.mean()

    (unequal, mean), (equal, _) = asymmetry(0), asymmetry([0.5, 0.5])
    assert unequal > 0.1 * mean and equal < 0.05 * unequal


@pytest.mark.parametrize("method", ["mqme", "heom"])
def test_the_resonance_fades_with_coupling_and_sharpens_with_cold(method):
    def prominence(series):
        """The dissipation at the gap, over that at half the gap."""
        return np.divide(*at(solved(f"({series}) gap 2", method), [2, 1]).sum(axis=0))

    weak = solved("(i) gap 2", method)
    assert weak.frequencies[weak.steady_dissipation.sum(axis=0).argmax()] == pytest.approx(2, rel=0.1)
    assert prominence("i") > 1 > prominence("ii") > max(prominence("iii"), prominence("iv"))
    assert prominence("ii") < prominence("v") < prominence("vi")


@pytest.mark.parametrize("series", ["i", "ii", "iii", "iv", "v", "vi"])
def test_tss_is_closer_to_the_site_average_at_gap_2(series):
    plain, split = (
        hd.compare(solved(f"({series}) gap 2", m), solved(f"({series}) gap 2", "heom")) for m in ("mqme", "tss")
    )
    assert split.misplaced_energy < plain.misplaced_energy < 0.2


def test_a_weakly_damped_mode_splits_the_peak():
    def peaks(method):
        spectrum = solved("(i) damping 0.05", method).steady_dissipation[0]
        inner = spectrum[1:-1]
        return np.count_nonzero((inner > spectrum[:-2]) & (inner > spectrum[2:]) & (inner > 0.2 * spectrum.max()))

    assert (peaks("mqme"), peaks("heom")) == (1, 2)


def test_the_rapid_oscillations_are_recurrences_of_the_discrete_modes():
    condition = PAPER["(ii) damping 0.25"]
    grid = {"initial": 0, "frequencies": np.linspace(1.5, 2.5, 401)}

    def roughness(modes):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hd.AccuracyWarning)
            spectrum = hd.solve(condition.model, hd.MQME(modes=modes), **grid).steady_dissipation[0]
        return np.abs(np.diff(spectrum, 4)).max() / 16 / spectrum.max()

    assert roughness(hd.Discretization(5000, 15, max_time=5000)) > 0.1
    for modes in (None, hd.Discretization(5000, 15, max_time=1000), hd.Discretization(20_000, 15, max_time=5000)):
        assert roughness(modes) < 1e-4


@pytest.mark.parametrize(
    "name", ["(i) gap 2", "(iv) gap 2", "(ii) gap 1", "(ii) gap 0", "(i) damping 0.05", "(iii) damping 1"]
)
def test_mqme_warns_where_it_is_inaccurate(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = solved.__wrapped__(name, "mqme")
    warned = any(warning.category is hd.RegimeWarning for warning in caught)
    true = hd.compare(result, solved(name, "heom")).misplaced_by_bath
    assert warned == (true > 0.2)
    assert 0.5 < result.misplaced / true < 2


def test_the_papers_own_settings_come_close():
    conditions = hd.read_conditions(DATA / "paper_dimer.toml", methods=["paper_mqme", "paper_heom"])
    condition = next(c for c in conditions if c.name == "(ii) gap 2")
    for name, method in condition.methods.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hd.AccuracyWarning)
            result = hd.solve(condition.model, method, initial=0, frequencies=[2.0])
        assert difference(result.steady_dissipation[:, 0], at(solved(condition.name, name[6:]), 2.0)) < 0.05
