"""The agents. They have no I/O, clock or thread: frames and time go in, and frames come out.

An agent is a mode, which decides when to step, around a method, which does the arithmetic:

                 lockstep.py: once every edge has       free_running.py (`mode: async`): on every
                 delivered this round's frame           tick, with the newest frame of each edge
    paper.py     PaperMethod, the paper's equations     RobustPaperMethod, with running sums
    tree.py      TreeMethod (`method: auto`), the same code in both modes

Under `method: auto`, subtotal.py and proposal.py lay out the messages, root.py and metric.py make a
proposal, and mixer.py and anderson.py make the next point. In async mode, roster.py knows who is
there, relay.py carries y round bad edges, and live_limits.py spreads changed limits.

A driver (sim or ros) holds each agent through a Station, which adds the scenario's faults.
"""
