"""MRT-D: dissipation in modified Redfield theory, between excitons."""
