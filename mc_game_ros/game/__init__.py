"""Costs, constraints, the centralised equilibrium and the metrics."""
