"""Finite differences of a user's functions, in any units and never outside the bounds.

`stencils` is the engine: it gives slopes, their errors and Hessians, at any level of noise.
`noise` measures that level, and `sparsity` finds what need not be differenced. `constraints` and
`costs` keep what is known of one function between calls. `forward` is the short way to the
Jacobian of an exact gradient, and `given_slopes` tests the derivatives that a user gave.
"""
