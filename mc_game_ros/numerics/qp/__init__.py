"""Quadratic programs, and projections on polytopes.

Solvers take the `Problem` of problem.py, and give its `Solution`. Our own rests on `Projector`,
which agents call directly at each step.
"""
