"""Variational inequalities by Newton's method, and the proximal map that builds on it."""
