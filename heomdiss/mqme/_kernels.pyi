import numpy as np

STENCIL: int

def interpolate(
    table: np.ndarray, origin: float, step: float, x: np.ndarray, out: np.ndarray, threads: int
) -> None: ...
def deposit(positions: np.ndarray, amounts: np.ndarray, grid: np.ndarray) -> None: ...
def histogram_transfers(
    pairs: np.ndarray,
    strengths: np.ndarray,
    energies: np.ndarray,
    residence: np.ndarray,
    beta: float,
    origin: float,
    step: float,
    out: np.ndarray,
    bounds: np.ndarray,
    threads: int,
) -> None: ...
def steady_states(
    rates: np.ndarray, initial: np.ndarray, steady: np.ndarray, excess: np.ndarray, threads: int
) -> None: ...
