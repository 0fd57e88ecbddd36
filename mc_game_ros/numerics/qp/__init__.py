"""Quadratic programs, and projections on polytopes."""
