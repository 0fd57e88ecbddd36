"""The threads that all stock agents of one process share, beside its executor."""

from __future__ import annotations

from functools import cached_property

from rclpy.context import Context
from rclpy.executors import Executor

from ..transport.commands import CommandReader
from ..transport.poller import EdgePoller
from ..transport.worker import Worker
from .plan_topics import ReplanTopics


class Threads:
    """Each starts only if an agent needs it."""

    def __init__(self, context: Context) -> None:
        self.poller = EdgePoller(context)
        self.commands = CommandReader(context)
        self.replans = ReplanTopics(self.commands)

    @cached_property
    def worker(self) -> Worker:
        return Worker()

    @property
    def has_failed(self) -> bool:
        return self.poller.thread.has_failed or self.commands.thread.has_failed

    def start(self, executor: Executor) -> None:
        self.poller.thread.start()
        self.commands.start(executor)

    def stop(self) -> None:
        self.poller.thread.stop()
        self.commands.thread.stop()
