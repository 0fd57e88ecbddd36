"""`method: auto`. mc_game_ros/protocol/__init__.py explains a round.

method.py                  one agent, made of the parts below
  gradients.py             its own gradient and curvature at the common point
  tree_sum.py              their sum up the cluster's tree; subtotal.py is what goes up
  root.py                  makes a proposal, with metric_keeper.py, metric.py and tolerance.py
    proposal.py            what goes out, with scale_codes.py, and bid.py for shared constraints
    ../holding.py          which entries stay still while members are absent
  follower.py              keeps proposal_log.py, and takes each complete version to the mixer
    mixer.py               the stages, in which all agents agree on the next point
      clearing.py          the prices of the shared constraints, with sweep.py
      descent.py           the next point, with norm.py, projector.py and curvature_schedule.py
        stepper.py         chooses between anderson.py and extragradient.py, with safeguards.py
  decision.py              what the agent hands out, or why it has nothing
"""
