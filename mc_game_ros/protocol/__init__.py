"""The agents. They have no I/O, clock, thread or lock.

An agent is a *mode*, which decides when to step, around a *method*, which does the arithmetic.

    driver  --event-->  Core  -->  Runner  -->  Agent  --job-->  Computation  -->  method
       ^                 |                     (a mode)
       +---- Output -----+   frames, reports, a job to run, and the snapshot

1. A *driver* (sim/network.py, or ros/transport/driver.py) gives the `Core` (core.py) an event: a
   frame, a tick or a command (events.py). The `Runner` (runner.py) holds the agent of the moment,
   and stops and starts it on the scenario's schedule.
2. The codec (codec/) turns a frame into a typed message, or drops it as malformed or foreign.
3. The mode decides whether to step.
   - lockstep.py files the message under its round, and steps once every edge has delivered that
     round. An agent that is kept waiting resends its last frames. turns.py does that on graphs
     that change each round.
   - asynchronous/agent.py keeps the newest message of each edge, and steps on every tick. Its
     frames also tell who is alive (membership.py), carry y round bad edges (relay.py), and spread
     changed limits (live_limits.py).
4. A step may call a user's cost, and so may take long. The mode therefore hands it to the driver as
   a *job*, which touches nothing but the `Computation` (computation.py). While the job is out, on
   any thread, the core goes on taking frames and showing that it is alive.
5. The job's `Outcome` has an x message for all neighbours, and a y message for those in the
   cluster. It also tells whether the method has *locally converged*, and whether the cluster has
   confirmed that (confirmation.py). From this the agent counts towards *settled* (termination.py).
6. The driver sends the frames, under any simulated loss or delay (links.py). Users read only the
   `Snapshot` (snapshot.py).
7. Every few rounds, the agent also makes a `Report` (reports.py). Only a monitor reads those, and
   it is the monitor that ends a run as `converged`. The agents need none.
"""
