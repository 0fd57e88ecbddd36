"""What `method: auto` is in a game with a sum: one interior-point method over the whole game.

A *solve* is a series of sweeps. In each, a root *calls* its members (members.py), their *replies*
are summed up the cluster's tree, and the roots exchange *posts* over the x edges (messages.py).
solve.py has the whole series, as one root goes through it. method.py carries the messages, starts a
solve again when someone was lost, and keeps the last finished answer.
"""
