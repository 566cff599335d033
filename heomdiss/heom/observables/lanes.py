"""Many vectors propagated side by side, so that each pass over L serves them all."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...engines.blocks import MAX_LANES, aligned_zeros, lanes_for, padded
from ...engines.exponential import DIMENSION, Exponential
from ...engines.interface import StepControl, Stepper, System
from ..generator.generator import Generator
from . import panels
from .work import Work

STEPS_PER_PANEL = 6  # of an integrator other than the exponential


def in_blocks(generator: Generator, roots: np.ndarray) -> list[np.ndarray]:
    """Columns of ρ_0 as blocks of one width, with as few idle lanes as there can be."""
    count = roots.shape[1]
    if generator.keeps_factors:
        return np.hsplit(np.asfortranarray(generator.from_root(roots)), count)
    width = lanes_for(math.ceil(count / math.ceil(count / MAX_LANES)))
    roots = np.pad(roots, ((0, 0), (0, -count % width)))
    return [padded(generator.from_root(part)) for part in np.hsplit(roots, roots.shape[1] // width)]


class Products:
    """L and Lᵀ on blocks of any width. The engine's objects live as long as `stack`."""

    def __init__(self, work: Work, generator: Generator, stack: ExitStack) -> None:
        self.work, self.generator, self._stack = work, generator, stack
        self._systems: dict[tuple[int, bool], System] = {}

    def system(self, lanes: int, transposed: bool) -> System:
        if (lanes, transposed) not in self._systems:
            system = self.work.engine.system(self.generator.in_lanes(lanes, transposed))
            self._systems[lanes, transposed] = self._stack.enter_context(system)
        return self._systems[lanes, transposed]

    def apply(self, block: np.ndarray, transposed: bool) -> np.ndarray:
        out = aligned_zeros(*block.shape)
        if not self.generator.keeps_factors:
            self.system(block.shape[1], transposed).apply(block.ravel(), out.ravel())
            return out
        for lane in np.flatnonzero(self.generator.team.sum(block.any(axis=0))):
            out[:, lane] = self.system(1, transposed).apply(np.ascontiguousarray(block[:, lane]))
        return out


@dataclass(frozen=True, eq=False)
class _Sampled:
    """Stands in for the exponential's vectors where PETSc's options chose another integrator."""

    origin: float
    end: float
    vectors: np.ndarray

    def coefficients(self, times: np.ndarray, slopes: bool = False) -> np.ndarray:
        return panels.interpolation(self.origin, self.end, times, slopes)


@dataclass(frozen=True, eq=False)
class Piece:
    """From `begin` to `end`, the block is coefficients(t) × vectors, with `vectors` as [vector, row, lane]."""

    begin: float
    end: float
    vectors: np.ndarray
    curve: Exponential | _Sampled


class Lanes:
    """One stepper, which serves blocks of one width in turn."""

    def __init__(self, products: Products, lanes: int, transposed: bool, stack: ExitStack) -> None:
        self._system, self._stack = products.system(lanes, transposed), stack.enter_context(ExitStack())
        self._guess, self._tolerance = 1 / products.work.physics.bandwidth, np.inf
        self._stepper: Stepper | None = None
        self._meter, self._labour = products.work.meter, DIMENSION * products.generator.operator.size * lanes

    def advance(self, block: np.ndarray, time: float, end: float, tolerance: float) -> Iterator[Piece]:
        """Moves `block` on in place. Each piece is valid until the next is asked for."""
        if self._stepper is None or tolerance < self._tolerance / 2:
            self._stack.close()
            self._stepper, self._tolerance = None, tolerance
            control = StepControl("exponential", tolerance, self._guess)
            self._stepper = self._stack.enter_context(self._system.stepper(block.ravel(), time, control))
        else:
            self._stepper.restart(block.ravel(), time)
        stepper = self._stepper
        while (begin := stepper.time) < end:
            if stepper.exponential is None:
                curve: Exponential | _Sampled = _sample(stepper, min(end, begin + STEPS_PER_PANEL * stepper.step_size))
            else:
                stepper.step(end)
                curve = stepper.exponential
            self._meter.add(self._labour)
            yield Piece(begin, stepper.time, curve.vectors.reshape(len(curve.vectors), *block.shape), curve)
        block.ravel()[:] = stepper.state(end)

    def state(self) -> np.ndarray:
        assert self._stepper is not None
        return self._stepper.state(self._stepper.time)


def _sample(stepper: Stepper, end: float) -> _Sampled:
    begin, states = stepper.time, []
    for time in [*panels.nodes(np.array([begin, end]))[0], end]:
        while stepper.time < time:
            stepper.step(time)
        states.append(stepper.state(time).copy())
    return _Sampled(begin, end, np.array(states[:-1]))
