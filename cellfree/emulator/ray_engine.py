"""The engine in which nodes are Ray actors, and messages travel over ZeroMQ."""

import secrets
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from cellfree.emulator import sizing
from cellfree.emulator.actor import Actor
from cellfree.emulator.worker import Job, Outcome, Source
from cellfree.errors import RunError
from cellfree.fronthaul.network import node_name

_BATCHES_IN_FLIGHT = 2  # the actors go on with the next while the driver adds up the last


class RayEngine:
    """A pool of actors that live for the whole study, and take new nodes at each of its points."""

    def __init__(self, ray: Any, aps_per_actor: int) -> None:
        self._ray, self._aps_per_actor = ray, aps_per_actor
        self._actors: list[Any] = []
        self._endpoints: list[str] = []
        self._shares: list[list[int]] = []

    def run(
        self, job: Job, batches: Iterable[range], source: Source | None = None
    ) -> Iterator[list[Outcome]]:
        """See `Engine`."""
        self._shares = sizing.shares(job, self._aps_per_actor)
        self._grow()
        crew = list(zip(self._actors, self._shares, strict=False))
        places = zip(self._shares, self._endpoints, strict=False)
        endpoints = {node: endpoint for share, endpoint in places for node in share}
        key = secrets.randbits(64)
        self._wait([actor.assign.remote(job, share, endpoints, key) for actor, share in crew])
        return self._stream(job, batches, source, crew)

    def _stream(
        self,
        job: Job,
        batches: Iterable[range],
        source: Source | None,
        crew: list[tuple[Any, list[int]]],
    ) -> Iterator[list[Outcome]]:
        pending: deque[list[Any]] = deque()
        for frames in batches:
            work = (source.batch(frames, *job.needs(s)) if source else frames for _, s in crew)
            pending.append([actor.run.remote(w) for (actor, _), w in zip(crew, work, strict=True)])
            if len(pending) == _BATCHES_IN_FLIGHT:
                yield self._outcomes(pending.popleft())
        yield from map(self._outcomes, pending)

    def close(self) -> None:
        """End the actors, whatever they are doing."""
        for actor in self._actors:
            self._ray.kill(actor)

    def _grow(self) -> None:
        remote = self._ray.remote(num_cpus=0, max_restarts=0)(Actor)
        while len(self._actors) < len(self._shares):
            self._actors.append(remote.remote(sys.path))
        actors = self._actors[: len(self._shares)]
        self._endpoints = self._wait([actor.endpoint.remote() for actor in actors])

    def _outcomes(self, calls: list[Any]) -> list[Outcome]:
        return [Outcome.merged(shares) for shares in zip(*self._wait(calls), strict=True)]

    def _wait(self, calls: list[Any]) -> list[Any]:
        """Each actor's answer. `ray.get` raises at the first failure, while the others block."""
        errors = self._ray.exceptions
        try:
            answers: list[Any] = self._ray.get(calls)
        except errors.RayTaskError as error:
            if isinstance(error.cause, RunError):
                raise RunError(str(error.cause)) from None
            raise RunError(f"an actor failed: {error}") from None
        except errors.RayError as error:
            ids = [actor._actor_id.hex() for actor in self._actors]
            dead = [s for s, i in zip(self._shares, ids, strict=False) if i in str(error)]
            who = f"the actor of {node_name(dead[0][0])}" if dead else "an actor"
            raise RunError(f"{who} died: {str(error).splitlines()[-1]}") from None
        return answers
