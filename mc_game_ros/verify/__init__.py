"""Whether a point is the equilibrium, in any units.

A `Verifier` gathers `Evidence`, `judge` gives the `Verdict`, and `wording` puts that into words.
The agents' own test shares none of this, so that a fault in one cannot vouch for itself.
"""
