"""Where the energy goes in an open quantum system: into which bath, at which frequency, and when."""

from .baths.analytic import Brownian, Drude, Modes, Ohmic, ShiftedDrude
from .baths.density import SpectralDensity
from .baths.discretization import Discretization
from .baths.sampled import Function, Tabulated
from .baths.separation import TSS
from .compare import Comparison, compare
from .condition import Condition
from .drive import Pulse
from .errors import (
    AccuracyWarning,
    CalculationError,
    HeomdissError,
    HeomdissWarning,
    InputError,
    Interrupted,
    RegimeWarning,
    SizeError,
    StorageError,
    UnstableHierarchyError,
)
from .heom.liouvillian import Liouvillian
from .heom.method import HEOM, Probe
from .io.checkpoint import Checkpoint
from .io.densities import read_density, read_modes
from .io.hamiltonians import read_hamiltonian
from .io.model_file import read_conditions, read_model
from .io.results import load
from .io.spectra import load_spectrum
from .jumps import Jump
from .model import Bath, Model
from .mqme.method import MQME
from .mrt.method import ModifiedRedfield
from .optics.run import absorption, fluorescence
from .optics.spectrum import Spectrum
from .parallel import abort_job_on_uncaught_exception as _abort_job_on_uncaught_exception
from .report.page import write_report
from .result import Estimate, Result
from .solve import estimate, solve
from .sweeps.outcome import Sweep
from .sweeps.run import sweep
from .thermal_start import Thermal
from .version import __version__

_abort_job_on_uncaught_exception()

__all__ = [
    "HEOM",
    "MQME",
    "TSS",
    "AccuracyWarning",
    "Bath",
    "Brownian",
    "CalculationError",
    "Checkpoint",
    "Comparison",
    "Condition",
    "Discretization",
    "Drude",
    "Estimate",
    "Function",
    "HeomdissError",
    "HeomdissWarning",
    "InputError",
    "Interrupted",
    "Jump",
    "Liouvillian",
    "Model",
    "Modes",
    "ModifiedRedfield",
    "Ohmic",
    "Probe",
    "Pulse",
    "RegimeWarning",
    "Result",
    "ShiftedDrude",
    "SizeError",
    "SpectralDensity",
    "Spectrum",
    "StorageError",
    "Sweep",
    "Tabulated",
    "Thermal",
    "UnstableHierarchyError",
    "__version__",
    "absorption",
    "compare",
    "estimate",
    "fluorescence",
    "load",
    "load_spectrum",
    "read_conditions",
    "read_density",
    "read_hamiltonian",
    "read_model",
    "read_modes",
    "solve",
    "sweep",
    "write_report",
]
