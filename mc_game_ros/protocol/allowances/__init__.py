"""Keeps what agents hand out within the limits that join them. It stands after any method.

A method says what an agent *wants*. The agent hands out the nearest point of its own set
(device.py) that is within its *grant* on each guarded limit (rows.py). It may lower that at any
time. To raise it, it first states a *claim* in its *account* (messages.py), in a *round* above any
that it knows of. Once all whom it hears have acknowledged that round, it takes as much of the claim
as their claims leave free (grant.py). Where limits stay full, it goes on with a slide (slide.py).

The grants never add up to more than a limit. For of all that were raised, take the one with the
highest round. When it was, its agent had an account of every other from that round or later, which
covered that one's grant. A silent agent's last account counts on (accounts.py), and no claim of its
that was acknowledged is unknown, as any two majorities share an agent (electorate.py). So there is
no root to lose, and no clock is read. Only `when_absent` needs time to pass at about the same rate
everywhere.

Members' accounts spread over y edges. Each cluster's first member adds them up for the x edges.
guard.py keeps an agent's own account, and shortage.py decides who must do without. absence.py frees
silent agents' shares; reserve.py and forecasts.py tell the method of the rest. allowance.py joins
all of these.
"""
