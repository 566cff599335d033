"""What follows from one given hierarchy? Dynamics, the steady state and the dissipation."""
