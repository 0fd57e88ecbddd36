"""The agents. They have no I/O, clock or thread: frames and time go in, and frames come out.

An agent is a mode, which decides when to step, around a method, which does the arithmetic:

                 lockstep.py: once every edge has       free_running.py (`mode: async`): on every
                 delivered this round's frame           tick, with the newest frame of each edge
    paper.py     PaperMethod, the paper's equations     RobustPaperMethod, with running sums
    tree.py      TreeMethod (`method: auto`), the same code in both modes

A driver (sim or ros) holds each agent through a Station, which adds the scenario's faults.
"""
