"""Receding horizons: a live game that is solved once for each numbered plan, and not all the time.

1. `replan` adds a *request* to the agent's own (requests.py). Its parameters stay there. Its number
   and its public values go into the agent's *status*, which spreads over the x edges (messages.py).
2. The *coordinator*, who is the root of the first cluster that is present, issues an *agenda* once
   all have asked or the wait is over (coordinator.py). That fixes who plays, which of their
   requests count, the public values (terms.py) and the starting point.
3. Each player makes a new method for that agenda (solve.py), whose messages carry its ticket. It
   steps when news comes, and sends only on the edges that need the news (routes.py).
4. The coordinator adds the answer to the agenda. Every player then has the same `Plan` (plan.py),
   and says so in its status. When all have, the next may begin.

agent.py joins these to an async agent. Between plans, that agent's method is the last answer, so
allowances, the last check of an answer and `settled` work as in any live game.
"""
