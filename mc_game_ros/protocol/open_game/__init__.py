"""Games with `open: true`, whose roster and public part change while they run. No I/O or clock.

What the game now is stands in one value, the `Charter`. Any member may issue the next: to admit a
newcomer, to strike out a leaver, or to take an update. Charters are ranked, and everyone adopts the
highest that they hear of. Whoever finds itself left out of that asks to join again. So changes
that cross need no merging, and nothing is remembered of those who have gone.

The two modes know nothing of this. For each charter, `enactment` makes a scenario, and
`OpenRunner` a new agent, which starts from the x that the charter states. Its frames have the
charter's digest, so those of different charters never mix.

A charter cannot travel on the edges that it defines. It has a topic that all hear, the *lobby*,
which is all but silent while nothing changes. `Lobby` decides what to say there.
"""
