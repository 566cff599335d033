import numpy as np

class KeyTable:
    count: int
    def __init__(self, capacity: int) -> None: ...
    def add(self, keys: np.ndarray) -> np.ndarray: ...
    def find(self, keys: np.ndarray) -> np.ndarray: ...

def spread_in_families(
    bounds: np.ndarray,
    pairs: np.ndarray,
    scores: np.ndarray,
    starts: np.ndarray,
    partners: np.ndarray,
    squares: np.ndarray,
    least: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...

class RowWriter:
    def __init__(self, twins: int, arrays: dict[str, np.ndarray]) -> None: ...
    def write(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
