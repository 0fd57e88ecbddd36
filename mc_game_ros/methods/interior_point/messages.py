"""Calls go down a cluster, replies come up it, and posts go from root to root.

sweep                        call      reply        post
to size the game             Survey    Extent       Opening
to choose a start            Start     Weights      Stake
at each point                Move      Linearised   Reaction
  the predictor              Predict   Prediction   Correction
  the corrector              Correct   StepBound    Step
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from ...numerics.arrays import Array
from ...numerics.interior.figures import CostScale, Figures, Model, Price, Tactics
from ...numerics.interior.slacks import StepBound
from ...numerics.interior.slope import Entries


class Gradient(NamedTuple):
    """Of some costs in x."""

    value: Array
    noise: Array
    jacobian: Entries  # in all of x, row by row
    coarse: float  # how many have more noise than rounding explains

    def plus(self, other: Gradient) -> Gradient:
        value, noise = self.value + other.value, self.noise + other.noise
        return Gradient(
            value, noise, self.jacobian.plus(other.jacobian), self.coarse + other.coarse
        )


def _either(one: Gradient | None, other: Gradient | None) -> Gradient | None:
    return one.plus(other) if one and other else one or other


class Survey(NamedTuple):
    is_elastic: bool  # costs are left out, and the limits' least excess is sought
    inset: float  # of its range: how far from its bounds a decision is to start


class Start(NamedTuple):
    x: Array
    origin: Array | None  # where costs are known to be mild; None if x must do
    sizes: Array  # of the block, by the limits; 0 where those do not tell
    tactics: Tactics


class Move(NamedTuple):
    length: float
    x: Array
    price: Price
    error: float  # at the point before


class Predict(NamedTuple):
    change: Array  # of the price


class Correct(NamedTuple):
    change: Array
    centring_product: float
    second_share: float


class Extent(NamedTuple):
    span: Array
    reach: Array  # how many of the members' entries can move each
    amount: Array

    def plus(self, other: Extent) -> Extent:
        return Extent(self.span + other.span, self.reach + other.reach, self.amount + other.amount)


class Weights(NamedTuple):
    cost_scale: CostScale
    amount: Array
    gradient: Gradient | None
    is_steep: bool = False  # some cost is, at this start, and the rest is void

    def plus(self, other: Weights) -> Weights:
        gradient = _either(self.gradient, other.gradient)
        cost_scale, is_steep = (
            self.cost_scale.plus(other.cost_scale),
            self.is_steep or other.is_steep,
        )
        return Weights(cost_scale, self.amount + other.amount, gradient, is_steep)


class Linearised(NamedTuple):
    model: Model
    gradient: Gradient | None

    def plus(self, other: Linearised) -> Linearised:
        return Linearised(self.model.plus(other.model), _either(self.gradient, other.gradient))


class Prediction(NamedTuple):
    bound: StepBound
    centring: Array  # how the sum would follow a unit of each
    second: Array

    def plus(self, other: Prediction) -> Prediction:
        sums = self.centring + other.centring, self.second + other.second
        return Prediction(self.bound.plus(other.bound), *sums)


class Opening(NamedTuple):
    """The first root's x and marks hold for the clusters that have gone."""

    span: Array
    reach: Array
    x: Array
    marks: Array
    ends: Array | None  # of a live game's shared rows, from the first root: others' news may differ


class Stake(NamedTuple):
    cost_scale: CostScale
    block: Array
    block_marks: Array
    sizes: Array  # 0 for an entry that cannot move
    depth: float  # how many of the members' entries add to one of the block's, on average
    is_steep: bool


class SharedRows(NamedTuple):
    """The first root keeps the slacks of the shared limits."""

    compliance: Array
    target: Array


class Reaction(NamedTuple):
    """The block would move by `response`, less a slope times what others add to its gradient."""

    figures: Figures
    response: Array
    triangle: Entries | None  # of the slope; None if others add nothing, or if it is sent whole
    square: Entries | None
    jacobian: Entries  # of the gradient in the other blocks
    shared: SharedRows | None
    excess: Array  # of an elastic solve: see `Rows.excess`


class Correction(NamedTuple):
    prediction: Prediction
    shifts: Array | None  # of the shared rows' targets, for a unit of each, end to end


class Step(NamedTuple):
    bound: StepBound
    change: Array  # of the block
    multipliers: Array | None  # their change, of the shared limits


class Answer(NamedTuple):
    """How a solve has ended. Any x is the equilibrium, under limits loosened by any `excess`."""

    solve: int
    x: Array | None
    marks: Array
    shared_multipliers: Array
    error: float
    excess: Array


CallBody = Survey | Start | Move | Predict | Correct
ReplyBody = Extent | Weights | Linearised | Prediction | StepBound
PostBody = Opening | Stake | Reaction | Correction | Step


class Serial(NamedTuple):
    """A higher one replaces a lower. Two roots of one cluster may have used one solve's number."""

    solve: int
    author: int
    number: int


class Call(NamedTuple):
    serial: Serial
    body: CallBody


class Reply(NamedTuple):
    serial: Serial  # of the call
    tree: int  # members that differ on who is absent use different trees
    body: ReplyBody


class Post(NamedTuple):
    place: int  # of the cluster
    serial: Serial
    roster: int  # a checksum of the clusters that take part
    history: int  # and one of all that the root has read in this solve
    body: PostBody


class XMessage(NamedTuple):
    posts: tuple[Post, ...]
    answer: Answer | None
    x: Array  # for onlookers
    readers: Collection[str] | None = None  # who needs the posts, if not all. It does not travel


class YMessage(NamedTuple):
    wanted: int  # the solve that some member needs, as its problem has changed
    broken: int  # the last solve that some member could not follow
    call: Call | None
    reply: Reply | None
    gradient: Array  # for onlookers: that of the sender's subtree
