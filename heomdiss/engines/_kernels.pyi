import numpy as np

WIDEST: int
PIECE_ROWS: int

def product(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    bounds: np.ndarray,
    lanes: int,
    x: np.ndarray,
    ghost: np.ndarray,
    out: np.ndarray,
    width: int = ...,
) -> None: ...
def gram(left: np.ndarray, right: np.ndarray, sums: np.ndarray, width: int = ...) -> None: ...
def gathered_gram(
    blocks: np.ndarray,
    rows: np.ndarray,
    lane: int,
    right: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
    width: int = ...,
) -> None: ...
def update(block: np.ndarray, mix: np.ndarray, out: np.ndarray, threads: int, width: int = ...) -> None: ...
def dots(vectors: np.ndarray, x: np.ndarray, sums: np.ndarray, width: int = ...) -> None: ...
def combine(
    mix: np.ndarray, vectors: np.ndarray, keep: float, x: np.ndarray, threads: int, width: int = ...
) -> float: ...
