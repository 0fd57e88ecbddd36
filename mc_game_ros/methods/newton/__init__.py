"""Newton's method for a plan of ordinary clusters whose gradients are affine, as in linear MPC.

The *leader* calls for the gradients at a point. They are summed up each cluster's tree, and the
roots post the sums. All constraints are public, so with the game's Jacobian the leader has the
equilibrium in one step, and a second call confirms it. The Jacobian is measured and sent once, and
kept from plan to plan for as long as each member's gradient confirms its part (jacobians.py).

Wherever that fails, the leader gives up, and `method: auto` solves the plan.
"""
