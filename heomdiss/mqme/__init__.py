"""MQME-D: dissipation in the Markovian rate theory, with time scale separation."""
