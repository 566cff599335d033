"""Test models, their reference answers, and qutip as an independent solver."""

import json
from pathlib import Path

import numpy as np

import heomdiss as hd

ROOT = Path(__file__).parents[1]
DATA = ROOT / "data"
CASES = json.loads((ROOT / "tests/reference/values.json").read_text())
FMO = json.loads((ROOT / "tests/reference/fmo.json").read_text())
FREQUENCIES = np.array([0.1, 0.2, 0.5, 1, 2, 3])


def difference(values, reference):
    """Relative to the reference's largest value; absolute if that is zero."""
    reference = np.asarray(reference)
    assert np.shape(values) == reference.shape
    return np.abs(values - reference).max() / (np.abs(reference).max() or 1)


def case_model(case):
    kinds = {"drude": hd.Drude, "brownian": hd.Brownian}
    baths = [
        hd.Bath(kinds[b["density"]](**{k: v for k, v in b.items() if k not in ("density", "coupling")}), b["coupling"])
        for b in case["baths"]
    ]
    return hd.Model(case["hamiltonian"], baths, case["temperature"])


def dimer(density=None, gap=2.0, temperature=1.0, second=None, coupling=0.25, **options):
    density = density or hd.Drude(0.2, 0.5)
    baths = [hd.Bath(density, 0), hd.Bath(second or density, 1)]
    return hd.Model([[gap, coupling], [coupling, 0]], baths, temperature, **options)


def spin_boson(density, temperature=1.0):
    return hd.Model([[1, 0.25], [0.25, -1]], [hd.Bath(density, [1, -1])], temperature)


def trimer(temperature=1.0):
    """A complex Hamiltonian and three unequal baths."""
    hamiltonian = [[1.0, 0.3j, 0.1], [-0.3j, 0.2, 0.25 + 0.1j], [0.1, 0.25 - 0.1j, -0.5]]
    baths = [hd.Bath(hd.Drude(0.05 * (site + 1), 1 + 0.3 * site), site) for site in range(3)]
    return hd.Model(hamiltonian, baths, temperature)


def chain(sites, density=None, temperature=1.0):
    hamiltonian = np.diag(np.cos(2.0 * np.arange(sites))) + 0.4 * (np.eye(sites, k=1) + np.eye(sites, k=-1))
    return hd.Model(hamiltonian, [hd.Bath(density or hd.Drude(0.1, 1), site) for site in range(sites)], temperature)


def fmo(temperature=300):
    baths = [hd.Bath(hd.Drude(35, 106.1767), site) for site in range(7)]
    return hd.Model(hd.read_hamiltonian(DATA / "fmo_hamiltonian.txt"), baths, temperature, units="cm-1")


def random_hermitian(generator, size):
    matrix = generator.normal(size=(size, size)) + 1j * generator.normal(size=(size, size))
    return (matrix + matrix.conj().T) / 2


def qutip_matrices(model, initial, times, depth, terms, expansion="pade", correction="white", drive=()):
    """Density matrices from qutip's HEOMSolver, for a model in natural units with one Drude or Brownian term a bath."""
    import qutip
    from qutip.solver.heom import HEOMSolver

    hamiltonian, extra, baths = qutip.Qobj(model.hamiltonian), 0, []
    for index, bath in enumerate(model.baths):
        density, temperature = bath.density, bath.temperature or model.temperature
        coupling = qutip.Qobj(model.coupling_matrix(index))
        if isinstance(density, hd.Drude):
            environment = qutip.DrudeLorentzEnvironment(temperature, density.reorganization, density.cutoff)
        else:
            strength = density.frequency * np.sqrt(2 * density.reorganization)
            environment = qutip.UnderDampedEnvironment(temperature, strength, 2 * density.damping, density.frequency)
        approximation, remainder = environment.approximate(expansion, Nk=terms, compute_delta=True)
        baths.append((approximation, coupling))
        hamiltonian += density.reorganization * coupling**2
        if correction == "white":
            extra += qutip.system_terminator(coupling, remainder.real)
    options = {"rtol": 1e-10, "atol": 1e-12, "nsteps": 10**6, "progress_bar": False, "method": "vern7"}
    generator = qutip.liouvillian(hamiltonian, list(map(qutip.Qobj, model.c_ops))) + extra
    if drive:
        generator, options["max_step"] = generator + qutip.liouvillian(qutip.QobjEvo(drive)), 0.02
    solver = HEOMSolver(generator, baths, depth, options=options)
    return np.array([state.full() for state in solver.run(qutip.Qobj(initial), times).states])


def cumulant_coherence(model, times):
    """ρ_01(t) from |+⟩, for one bath on state 0 of a diagonal Hamiltonian, by the midpoint rule."""
    (bath,), temperature, times = model.baths, model.thermal_energies[0], np.asarray(times) * model.unit_system.time
    top = 4000 / times.max()
    roots = (np.arange(400_000) + 0.5) / 400_000  # ω ∝ root², which tames a sub-Ohmic edge
    omega, widths = top * roots**2, 2 * top * roots / len(roots)
    factors, phases = bath.density(omega) / omega**2 * widths, np.outer(times, omega)
    occupied = factors / np.tanh(omega / (2 * temperature)) if temperature else factors
    gap = (model.hamiltonian[0, 0] - model.hamiltonian[1, 1]).real
    return 0.5 * np.exp(-1j * gap * times - (1 - np.cos(phases)) @ occupied - 1j * np.sin(phases) @ factors)
