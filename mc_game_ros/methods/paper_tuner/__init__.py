"""Chooses the step of `method: paper`, whose agents cannot find it themselves.

Nothing here reads a clock or an unseeded random number, and every choice is made from a coarse
grid, so hosts that tune the same scenario arrive at the same settings.
"""
