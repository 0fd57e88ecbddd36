"""`method: auto`. The package above explains a round.

method.py                  one agent: gradients up the tree, and proposals out
  subtotal.py              what goes up the tree
  board.py, proposal.py    what goes out; bid.py is its part for shared constraints
  root.py                  makes a proposal, with metric_keeper.py, metric.py and tolerance.py
    holding.py             which entries stay still while members are absent
    pricing.py             for `block: sum`, finds the price at which the members meet the target
  branch.py                a member's part in that: the call goes down the tree, and responses up
  obstacles.py             why a cluster has no decision
  mixer.py                 the stages, in which all agents agree on the next point
    clearing.py, sweep.py  the prices of the shared constraints
    descent.py             the next point, with norm.py, fence.py and curvature_schedule.py
      stepper.py           chooses between anderson.py and extragradient.py, with safeguards.py
"""
