"""The topics on which stock nodes are asked for plans, and publish them."""

from __future__ import annotations

import json

from rclpy.node import Node
from std_msgs.msg import String

from ...errors import ScenarioError, listing, suggestion
from ...live.replan_messages import Copies, History, ReplanMessage, read_message
from ...protocol.plans.plan import Plan
from ...runs.result import strict
from ..transport import topics
from ..transport.commands import CommandReader, Publication
from ..transport.endpoints import Endpoints, qos
from .stock_agent import StockAgent

_KEPT_PLANS = 10  # so that a reader who is slow for two seconds at 5 Hz misses none
_PATIENCE = 0.1  # seconds that the executor waits to hear whether public values are accepted
_SAVED = "replan"  # among an agent's `param_sources`: the time of the newest message


class PlanTopic:
    def __init__(self, name: str, endpoints: Endpoints) -> None:
        profile = qos(_KEPT_PLANS, latched=True)
        self._publisher = endpoints.publisher(String, topics.agent(name, "plan"), profile)

    def publish(self, plan: Plan) -> None:
        self._publisher.publish(String(data=json.dumps(strict(vars(plan)))))


class ReplanTopics:
    """Those of a whole process. It reads each topic once, for all its agents."""

    def __init__(self, commands: CommandReader) -> None:
        self._commands = commands
        self._readers: dict[str, _Reader] = {}

    def add(self, node: Node, agent: StockAgent) -> None:
        driver = agent.driver
        cluster = driver.snapshot.cost.agent.cluster
        history = History(driver.param_sources.get(_SAVED, 0.0))
        for reader in (
            _Reader(topics.agent(agent.name, topics.REPLAN), is_to_group=False),
            _Reader(topics.cluster(cluster, topics.REPLAN), cluster=cluster),
            _Reader(topics.REPLAN),
        ):
            name = node.resolve_topic_name(reader.topic)
            if self._readers.setdefault(name, reader) is reader:
                self._commands.subscribe(node, driver.endpoints, reader.topic, reader.take, True)
            self._readers[name].agents[agent] = history


class _Reader:
    def __init__(self, topic: str, is_to_group: bool = True, cluster: str = "") -> None:
        self.agents: dict[StockAgent, History] = {}
        self.topic, self._is_to_group, self._cluster = topic, is_to_group, cluster
        self._copies = Copies()
        self._strangers: list[str] = []  # that the last message named

    def take(self, text: str, publication: Publication) -> None:
        mark = hash(text), publication.published_at
        if self._copies.is_copy(mark, publication.may_be_replay):
            return
        try:
            message = read_message(text, self._is_to_group)
            self._check_names(message)
        except ScenarioError as error:
            self._warn(f"refused a message on {self.topic}: {error}")
        else:
            if not self._ask(message, publication):
                return  # it seemed an old one, but its other copy may show it to be fresh
        self._copies.note(mark, publication.may_be_replay)

    def _ask(self, message: ReplanMessage, publication: Publication) -> bool:
        """False if it was old to some agent.

        Public values are dear to check and to send, so once one agent has offered them to the
        game, the others leave them out. Until then each has them, and none asks without them.
        """
        at, may_be_replay = publication
        is_needed = bool(message.to_all.public or message.to_all.shared)
        is_new, patience, refusals = True, _PATIENCE * is_needed, set()
        for agent, history in self.agents.items():
            whole = message.request(agent.name)
            is_newest = not (may_be_replay and at) or history.is_newest(whole, self.topic, at)
            is_new &= is_newest
            if (request := whole if is_newest else history.remainder(whole, at)) is None:
                continue
            try:
                asked = request if is_needed else request._replace(public={}, shared={})
                is_accepted = agent.ask(asked, patience)
            except ScenarioError as error:
                if str(error) not in refusals:
                    agent.driver.cost_log.warning(f"refused a message on {self.topic}: {error}")
                refusals.add(str(error))
                continue
            if is_needed and is_accepted and is_newest and agent.is_in_touch:
                is_needed = False
            patience *= is_needed and is_accepted
            history.note(request, self.topic, at, is_newest)
            agent.driver.note_param_sources(**{_SAVED: history.newest})
        return is_new

    def _check_names(self, message: ReplanMessage) -> None:
        """A misspelt agent would plan with its last values. In an open game, it may have left."""
        setup = next(iter(self.agents)).driver.snapshot.standing.setup
        clusters = (c for c in setup.space.clusters if self._cluster in ("", c.name))
        known = [name for cluster in clusters for name in cluster.agents]
        strangers = sorted(message.agents.keys() - {*known, *(each.name for each in self.agents)})
        where = f"cluster {self._cluster}" if self._cluster else "the game"
        if strangers and not setup.algorithm.open:
            name = strangers[0]
            raise ScenarioError(
                f"agents: '{name:.80}' is not in {where}; {suggestion(name, known)}"
            )
        if strangers and strangers != self._strangers:
            self._warn(f"a message on {self.topic} names {listing(strangers)}, not now in {where}")
        self._strangers = strangers

    def _warn(self, text: str) -> None:
        """It may quote the values of any of these agents, and so one that is private tells it."""
        drivers = (agent.driver for agent in self.agents)
        max(drivers, key=lambda driver: driver.is_private).cost_log.warning(text)
