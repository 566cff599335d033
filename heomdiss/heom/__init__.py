"""HEOM-D: the exact dynamics and dissipation, from the hierarchical equations of motion."""
