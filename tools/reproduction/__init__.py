"""The parts of tools/paper.py."""
