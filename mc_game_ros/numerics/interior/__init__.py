"""The parts of a primal-dual interior-point method (Mehrotra's), each as one party holds it.

`program.py` has a member's problem, and `batch.py` puts many end to end. `iterate.py` takes Newton
steps on those, with the slacks of `slacks.py` and the linear algebra of `systems.py`. What is left
after that is the small system of `coupling.py`. `alone.py` solves members with no price.
"""
