"""Directed graphs, their weights and trees, and the simulated faults of their edges."""
