"""Spectral densities, their exponential expansions, their discretisation and the TSS split."""
