import numpy as np

def integrands(
    tables: np.ndarray,
    weights: np.ndarray,
    shifts: np.ndarray,
    gaps: np.ndarray,
    step: float,
    out: np.ndarray,
    threads: int,
) -> None: ...
def sample_transforms(tables: np.ndarray, step: float, omega: np.ndarray, out: np.ndarray, threads: int) -> None: ...
