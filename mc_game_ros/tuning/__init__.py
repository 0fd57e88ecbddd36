"""Looks at the whole game before a run: its equilibrium, its curvature, and the paper's step.

Nothing here reads a clock or an unseeded random number, and every choice is made from a coarse
grid, so hosts that tune the same scenario arrive at the same settings.
"""
