"""Projections on polytopes, by an active-set method, and least squares with signs."""
