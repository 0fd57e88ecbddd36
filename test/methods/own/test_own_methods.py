import inspect
from collections import defaultdict

import numpy as np
import pytest
from oracles import COURNOT, assert_near, bundled, matrix_of, paper_iterates
from own_methods import Gossip, PushPull, Still

from mc_game_ros import Method, ScenarioError, load_scenario, make_scenario, simulate
from mc_game_ros.methods.mode import ASYNC, LOCKSTEP
from mc_game_ros.methods.own.parcel import Parcel
from mc_game_ros.protocol.codec.own import ParcelCodec

FAULTS = {"loss": 0.3, "delay": 0.02, "jitter": 0.015, "duplicate": 0.1}
PAIR = {"pair": {"agents": {"a": {"want": 1}, "b": {"want": 5}}, "dim": 1}}


def cost(x, agent):
    return (x[0] - agent.params["want"]) ** 2


def pair(method, network=None, **algorithm):
    algorithm = {"method": method, "max_rounds": 10, **algorithm}
    return make_scenario(PAIR, cost, algorithm=algorithm, network=network or {})


def cournot(method, options=None, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return load_scenario(
        "cournot", {"algorithm.method": method, "algorithm.options": options, **changes}
    )


@pytest.mark.parametrize("network", [{}, FAULTS], ids=["perfect", "faults"])
def test_push_pull_is_the_papers_recursion(network):
    scenario = cournot(
        PushPull, {"alpha": 0.1}, algorithm__initial=0, algorithm__max_rounds=57, network=network
    )
    result = simulate(scenario)
    assert (result.status, result.rounds) == ("max_rounds", 57)
    assert_near(matrix_of(result.estimates), paper_iterates(bundled("cournot"), 0.1, 57), 1e-9)


def test_push_pull_takes_the_rounds_and_the_bytes_of_method_paper():
    ours, theirs = simulate(load_scenario("paper")), simulate(cournot(PushPull, {"alpha": 0.1}))
    assert theirs.converged and theirs.method == "own_methods.py:PushPull"
    assert (theirs.rounds, theirs.messages, theirs.bytes) == (
        ours.rounds, ours.messages, ours.bytes,
    )  # fmt: skip
    assert_near(theirs.x, COURNOT, 1e-5)


def test_push_pull_equals_method_paper_under_a_clusters_constraints():
    limits = {"clusters.company_a.constraints": {"upper": 25, "A_ub": [[1, 1, 1, 1]], "b_ub": [60]}}
    limits["algorithm.max_rounds"] = 45
    ours = simulate(load_scenario("paper", limits))
    theirs = simulate(cournot(PushPull, {"alpha": 0.1}, **limits))
    assert_near(matrix_of(theirs.estimates), matrix_of(ours.estimates), 1e-9)


def test_async_mode_loses_no_message_on_a_perfect_network():
    """Push-pull ends at a wrong point if one share of y is lost or doubled."""
    result = simulate(pair(PushPull, options={"alpha": 0.1}, mode="async", max_rounds=900))
    assert result.converged
    assert_near(result.x, [3], 1e-5)


def test_a_method_that_bears_faults_converges_under_them():
    network = {**FAULTS, "events": [{"at": 0.5, "restart": "a"}]}
    result = simulate(pair(Gossip, network, mode="async", max_rounds=5000))
    assert result.converged
    assert_near(result.x, [3], 1e-5)


MESSAGES = [
    np.arange(-40, 40, dtype=np.int8),
    np.full(700, -1, dtype=np.int64),
    np.array([2**64 - 1], dtype=np.uint64),
    np.array([True, False, True]),
    np.linspace(-1, 1, 7).astype(np.float16),
    np.array([3e38, -3e38, 3e38], dtype=np.float32),
    np.array([1e300, -1e308]),
    np.array([1e308]),
    np.array([1 + 2j, 3], dtype=np.complex64),
    np.array([1.5], dtype=np.longdouble),
    np.arange(24.0).reshape(2, 3, 4).T,
    np.arange(5, dtype=">i4"),
    np.zeros(0),
    np.zeros((3, 0), dtype=np.int16),
    np.float32(2.5),
    [1.0, 2.0],
    7,
    None,
]


@pytest.mark.parametrize("mode", ["lockstep", "async"])
def test_any_array_arrives_as_it_was_sent_and_none_does_not_arrive(mode):
    got = defaultdict(list)

    class Recital(Method):
        def __init__(self, agent):
            super().__init__(agent)
            self.rest = iter(MESSAGES)

        def send(self):
            return (next(self.rest, None),) * 2

        def step(self, xs, ys):
            for kind, messages in (("x", xs), ("y", ys)):
                got[self.agent.name, kind] += messages.values()

    assert simulate(pair(Recital, mode=mode, max_rounds=30)).status == "max_rounds"
    assert len(got) == 4
    for messages in got.values():
        for message, sent in zip(messages, map(np.asarray, MESSAGES[:-1]), strict=True):
            assert (message.dtype, message.shape) == (sent.dtype.newbyteorder("="), sent.shape)
            assert (message == sent).all()


def test_only_what_is_sent_counts_as_bytes():
    def bytes_a_frame(message):
        class Fixed(Still):
            def send(self):
                return message, message

        result = simulate(pair(Fixed))
        return result.bytes / result.messages

    bare = bytes_a_frame(None)
    assert bare == 44  # the header, and in a y frame the length of its check
    assert bytes_a_frame(np.ones(1000)) == bare + 8000
    assert bytes_a_frame(np.ones(1000, np.float16)) == bare + 8 + 2000
    assert bytes_a_frame(np.ones(1000, np.int8)) == bare + 8 + 1000


def test_async_mode_gives_each_message_once_though_a_none_has_followed_it():
    got = []

    class Seldom(Method):
        count = 0

        def send(self):
            self.count += 1
            return (None if self.count % 20 else np.array([self.count]),) * 2

        def step(self, xs, ys):
            if self.agent.name == "b":
                got.extend((int(xs[name][0]), int(ys[name][0])) for name in {*xs, *ys})

    simulate(pair(Seldom, {"rates": {"b": 20}, "duplicate": 0.5}, mode="async", max_rounds=130))
    assert got == [(count, count) for count in range(20, 121, 20)]


def test_a_method_may_write_to_every_array_that_it_meets():
    class Scribbler(PushPull):
        def __init__(self, agent, alpha):
            agent.start[:] = np.nan
            super().__init__(agent, alpha[0])
            alpha[0] = np.nan

        def send(self):
            self.sent = [each.copy() for each in super().send()]
            return self.sent

        def step(self, xs, ys):
            super().step(xs, ys)
            for array in (*xs.values(), *ys.values(), *self.sent, self.agent.gradient(self.x)):
                array[:] = np.nan

    settings = {"algorithm__initial": 0, "algorithm__max_rounds": 30, "network": FAULTS}
    result = simulate(cournot(Scribbler, {"alpha": np.array([0.1])}, **settings))
    assert_near(matrix_of(result.estimates), paper_iterates(bundled("cournot"), 0.1, 30), 1e-9)


def test_a_method_that_stands_still_at_a_wrong_point_has_not_converged():
    assert simulate(pair(Still, initial=2.99, max_rounds=400)).status == "max_rounds"
    assert simulate(pair(Still, initial=3)).converged


def test_push_pull_under_loss_in_async_mode_stalls_long_before_max_rounds():
    settings = {"options": {"alpha": 0.1}, "mode": "async", "max_rounds": 3000}
    result = simulate(pair(PushPull, {"loss": 0.3}, **settings))
    assert result.status == "stalled" and "must itself bear lost messages" in result.message


def test_a_tolerance_below_rounding_ends_as_under_method_paper():
    settings = {"options": {"alpha": 0.1}, "tolerance": 1e-18, "max_rounds": 900}
    result = simulate(pair(PushPull, **settings))
    assert result.converged
    assert_near(result.x, [3], 1e-9)


def test_too_long_a_step_diverges():
    result = simulate(pair(PushPull, options={"alpha": 5}, max_rounds=60))
    assert result.status == "diverged" and "PushPull may be too long" in result.message


class Raises(Still):
    def step(self, xs, ys):
        return xs["nobody"]  # here


class WrongSignature(Still):
    def step(self, xs):  # here
        pass


class LongX(Still):
    def step(self, xs, ys):
        self.x = np.zeros(4)  # here
        self.other = 1


class NanX(Still):
    def step(self, xs, ys):
        root = np.sqrt(-1 - self.x**2)  # here
        self.x = root


class NoX(Still):
    def __init__(self, agent):  # here
        self.estimate = agent.start


class OneMessage(Still):
    def send(self):
        message = np.zeros(2)
        return message  # here


class TextMessage(Still):
    def send(self):
        return None, {"x": self.x}  # here


class OverflowingMessage(Still):
    def send(self):
        short = (self.x + 1e6).astype(np.float16)
        return short, None


class ShortArgument(Still):
    def step(self, xs, ys):
        self.agent.project([1, 2])  # here


class NanArgument(Still):
    def step(self, xs, ys):
        self.agent.gradient([np.nan])  # here


@pytest.mark.parametrize("mode", ["lockstep", "async"])
@pytest.mark.parametrize(
    ("method", "words"),
    [
        (Raises, "KeyError: 'nobody'"),
        (WrongSignature, "takes 2 positional arguments"),
        (LongX, "self.x has the shape (4,); expected (1,)"),
        (NanX, "self.x holds NaN"),
        (NoX, "has not set self.x"),
        (OneMessage, "must return (x message, y message)"),
        (TextMessage, "the y message must be one array of numbers"),
        (OverflowingMessage, "the x message holds NaN or infinity, as float16"),
        (ShortArgument, "project's argument has the shape (2,)"),
        (NanArgument, "gradient's argument holds NaN"),
    ],
)
def test_a_fault_names_the_users_line(method, words, mode):
    result = simulate(pair(method, mode=mode))
    assert result.status == "failed" and words in result.message
    lines, first = inspect.getsourcelines(method)
    marked = [f", line {first + k}:" for k, line in enumerate(lines) if "# here" in line]
    assert __file__ + "".join(marked) in result.message


@pytest.mark.parametrize(
    ("source", "changes", "words"),
    [
        ("charging", {}, "block: sum"),
        (
            "cournot",
            {"shared_constraints": {"A_ub": [[1] * 10], "b_ub": [9]}},
            "shared_constraints",
        ),
        ("cournot", {"clusters.company_a.abs_cost": {"weight": 1}}, "abs_cost"),
        ("cournot", {"algorithm": {"mode": "async", "continuous": True, "open": True}}, "open"),
    ],
)
def test_a_game_that_needs_more_than_a_method_knows_is_refused(source, changes, words):
    with pytest.raises(ScenarioError, match=f"Still cannot take {words}.*use method: auto"):
        load_scenario(source, {**changes, "algorithm.method": Still})


@pytest.mark.parametrize("mode", [LOCKSTEP, ASYNC], ids=lambda mode: mode.name)
def test_a_damaged_body_gives_finite_numbers_or_nothing(mode):
    codec, draw, refused = ParcelCodec(mode), np.random.RandomState(0), 0
    for message in MESSAGES[:-1] * 40:
        body = bytearray(codec.encode(Parcel(np.asarray(message), 1.0, np.ones(2))).whole)
        body[draw.randint(min(len(body), 32))] = draw.randint(0x7F)
        parcel = codec.decode(bytes(body[: len(body) - 8 * draw.randint(2)]))
        refused += parcel is None
        if parcel is not None and parcel.array is not None:
            assert parcel.array.dtype.kind in "fiubc" and np.isfinite(parcel.array).all()
    assert refused > 20
