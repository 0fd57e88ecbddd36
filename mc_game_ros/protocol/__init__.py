"""The agents. They have no I/O, clock or thread: frames and time go in, and frames come out.

An agent is a *mode*, which decides when to step, around a *method*, which does the arithmetic.

One round, from end to end
--------------------------

    driver  --frame-->  AgentRunner  -->  Port  -->  Agent  --bodies-->  Method.step
       ^                                               |                      |
       +------ a frame for each edge, and reports -----+<--- x_body, y_body --+

1. A *driver* (sim/virtual.py, or ros/transport/driver.py) has a frame from an edge. It passes that
   to the agent's `AgentRunner` (runner.py), which stops and starts the agent on the scenario's
   schedule.
2. The edge's `Port` (wire.py) drops a frame that is malformed, or from another game or run. What
   follows the header is the *body*.
3. The mode decides whether to step.
   - lockstep.py files the body under its round, and steps once every edge has delivered that
     round. An agent that is kept waiting resends its last frames.
   - asynchronous/agent.py keeps the newest body of each edge, and steps on every tick. Its frames
     also tell who is alive (membership.py), carry y round bad edges (relay.py), and spread changed
     limits (live_limits.py).
4. The method takes the bodies, and makes an x body for all neighbours and a y body for those in its
   own cluster.
   - paper.py averages the estimates of x, takes its gradient there, and adds the gradient's change
     to the tracker y. Every round is one step of the paper's equations.
   - auto/method.py spreads one step over several rounds, as a frame travels one edge in each.
     The gradients at a common point are summed up a tree to the cluster's *root* (subtotal.py).
     The root proposes a Newton step for its block (root.py, metric.py), which spreads over the x
     edges (proposal.py, board.py). An agent that has every cluster's proposal of one *version*
     mixes them into the next common point (mixer.py, which lists the stages). With shared
     constraints, the roots first propose again until their prices are right (clearing.py). Under
     `block: sum`, a root first asks its members what they would do at a price, until that meets its
     target (pricing.py, branch.py). In most rounds an agent only passes things on.
5. The agent asks the method whether it has *locally converged*, and counts towards *settled*
   (termination.py). It puts that count and the round in a header before each body.
6. The driver sends the frames, after the runner has applied any simulated loss or delay
   (network.py).
7. Every few rounds, the agent also makes a `Report` (reports.py). Only a monitor reads those, and
   it is the monitor that ends a run as `converged`. The agents need none.
"""
