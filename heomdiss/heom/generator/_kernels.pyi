import numpy as np

TILE_SIZE: int
WIDE_VECTORS: bool

class TensorKernel:
    def __init__(self, block: int, arrays: dict[str, np.ndarray]) -> None: ...
    def apply(self, x: np.ndarray, ghost: np.ndarray, out: np.ndarray, scratch: np.ndarray, wide: bool) -> None: ...

def occupations(counts: np.ndarray, costs: np.ndarray, first: int, out: np.ndarray) -> None: ...
def links(
    counts: np.ndarray,
    costs: np.ndarray,
    moves: np.ndarray,
    occupied: np.ndarray,
    spare: np.ndarray,
    sources: np.ndarray,
    kinds: np.ndarray,
    weights: np.ndarray,
) -> None: ...
