"""Absorption and fluorescence."""
