import math

import numpy as np
import pytest
from models import dimer

import heomdiss as hd


def result(spectrum, populations, seconds):
    arrays = {"steady_dissipation": np.array(spectrum, float), "steady_populations": np.array(populations)}
    grid = {"initial": np.eye(2) / 2, "frequencies": np.array([3.0, 0, 1])}
    return hd.Result(method="HEOM-D", model=dimer(), stats={"seconds": seconds}, **grid, **arrays)


def test_each_measure_on_numbers_worked_out_on_paper():
    found = hd.compare(result([[1, 2, 5], [1, 2, 2]], [0.3, 0.7], 1), result([[1, 2, 4], [1, 2, 4]], [0.2, 0.8], 9))
    assert (found.steady_dissipation, found.worst_frequency, found.summed_dissipation) == (0.5, 1, 1 / 8)
    assert found.steady_populations == pytest.approx(1 / 8) and found.misplaced_energy == pytest.approx(1.5 / 16)
    assert math.isnan(found.populations) and "ℰ(ω,t)" not in repr(found)
    assert "50.00%, at ω = 1" in repr(found) and "1 s against 9 s" in repr(found)
