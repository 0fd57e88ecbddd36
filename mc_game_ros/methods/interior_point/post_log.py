"""What an agent knows of the roots' posts, and of the last answer. It passes both on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from .messages import Answer, Post, XMessage


class PostLog:
    """A root posts only when it has every root's last post, so two of each are enough."""

    def __init__(self) -> None:
        self.answer: Answer | None = None
        self.newest = 0  # the number of the last solve that any root has begun
        self.count = 0  # of the posts that have been new to it
        self._posts: dict[int, list[Post]] = {}  # by the cluster's place, the newest last
        self._news: list[Post] = []
        self._is_answer_new = False

    @property
    def answered(self) -> int:
        return 0 if self.answer is None else self.answer.solve

    def read(self, messages: Iterable[XMessage]) -> None:
        for posts, answer, *_ in messages:
            if answer is not None:
                self.conclude(answer)
            for post in posts:
                self.add(post)

    def add(self, post: Post) -> None:
        known = self._posts.get(post.place, [])
        if post.serial.solve <= self.answered or any(p.serial == post.serial for p in known):
            return
        *_, newest = known = sorted([*known, post], key=lambda each: each.serial)[-2:]
        self._posts[post.place] = known = [p for p in known if p.serial[:2] == newest.serial[:2]]
        if any(each is post for each in known):
            self._news.append(post)
            self.count += 1
        self.newest = max(self.newest, post.serial.solve)

    def conclude(self, answer: Answer) -> None:
        if answer.solve > self.answered:
            self.answer, self._is_answer_new = answer, True
            self.newest = max(self.newest, answer.solve)
            self._posts = {
                place: posts
                for place, posts in self._posts.items()
                if posts[-1].serial.solve > answer.solve
            }

    def last_of(self, place: int) -> Post | None:
        return self._posts[place][-1] if place in self._posts else None

    def of_sweep(self, places: Sequence[int], solve: int, number: int) -> list[Post] | None:
        """A post from each of these clusters, once all have come."""
        found = [
            post
            for place in places
            for post in self._posts.get(place, ())
            if (post.serial.solve, post.serial.number) == (solve, number)
        ]
        return found if len(found) == len(places) else None

    def take(self, restates: bool) -> tuple[tuple[Post, ...], Answer | None]:
        """What to send: all, or else only what is new since the last call."""
        news, is_answer_new = self._news, self._is_answer_new
        self._news, self._is_answer_new = [], False
        if restates:
            return tuple(post for posts in self._posts.values() for post in posts), self.answer
        return tuple(news), self.answer if is_answer_new else None
