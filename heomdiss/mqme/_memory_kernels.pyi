import numpy as np

def fill_transfers(
    table: np.ndarray,
    origin: float,
    step: float,
    weight: float,
    pairs: np.ndarray,
    squares: np.ndarray,
    energies: np.ndarray,
    omega: np.ndarray,
    out: np.ndarray,
    threads: int,
) -> None: ...
def split_amplitudes(
    sources: np.ndarray, readers: np.ndarray, own: np.ndarray, driving: np.ndarray, out: np.ndarray, threads: int
) -> None: ...
