"""A link to the broker that outlives connections. Nobody waits for it but the outbox."""

import asyncio
import logging
import random
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import aiomqtt

from daq.config import BrokerConfig
from daq.errors import PeakwatchError
from daq.mqtt import encoding
from daq.mqtt.connection import BrokerError, Connection, Identity, Message, RefusedError, connect

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.2
LONGEST_RETRY_S = 10.0
FAREWELL_S = 0.5
REFUSED_RETRY_S = 5.0
# Two clients with one id throw each other out in turn, and many brokers do not say why. A restart or
# a bad line may end one or two connections early, but hardly three in a row with no outage between.
EVICTIONS = 3
STEADY_S = 30.0


class Queue:
    """Messages sent with QoS 1, in order. When it is full the oldest gives way."""

    def __init__(self, length: int) -> None:
        self.waiting: deque[tuple[str, bytes]] = deque(maxlen=length)
        self.filled = asyncio.Event()
        self._length = length

    @property
    def crowded(self) -> bool:
        return len(self.waiting) >= 0.8 * self._length

    def put(self, topic: str, payload: bytes) -> None:
        self.waiting.append((topic, payload))
        self.filled.set()


class _Subscription(NamedTuple):
    handler: Callable[[Message], None]
    qos: int
    others_only: bool
    acknowledges: bool


class Link:
    def __init__(self, config: BrokerConfig, identity: Identity, status_topic: str | None = None) -> None:
        will = aiomqtt.Will(status_topic, encoding.status("offline"), 1, True) if status_topic else None
        self.config = config
        self.error: str | None = None
        self.unsent = 0  # Live messages that a newer one replaced, or that found no broker.
        self.alarms = Queue(1000)
        self.replies = Queue(500)
        self.on_change: Callable[[], None] = lambda: None
        self.on_refusal: Callable[[str], None] = lambda reason: log.error("%s", reason)
        self.refusals: dict[str, str] = {}  # By topic, until a message on it is accepted.
        self.connections = 0
        self.lost_at = 0.0  # By `time.monotonic`.
        self.v5: bool | None = None
        self._logged: str | None = None
        self._evictions = 0
        self._began = 0.0
        self._most_bytes: int | None = None  # A limit that the broker told of only by hanging up.
        self._identity = replace(identity, will=will)
        self._status_topic = status_topic
        self._subscriptions: dict[str, _Subscription] = {}
        self._retained: dict[str, bytes] = {}
        self._newest: dict[str, bytes] = {}
        self._fresh = asyncio.Event()
        self._connection: Connection | None = None
        self._up = asyncio.Event()

    @property
    def connected(self) -> bool:
        return self._connection is not None

    @property
    def conflict(self) -> str | None:
        """Lasts while the connections come and go."""
        if self._evictions < EVICTIONS or (self.connected and time.monotonic() - self._began > STEADY_S):
            return None
        other_cause = "" if self.v5 else ", unless it is a message over the broker's size limit"
        return (
            f"the broker at {self.config.address} keeps closing our connection: most likely another "
            f"client has the client id {self._identity.client_id}{other_cause}; "
            "give each host its own store and mqtt.client_id"
        )

    def subscribe(
        self,
        topic: str,
        handler: Callable[[Message], None],
        qos: int = 1,
        others_only: bool = False,
        acknowledges: bool = False,
    ) -> None:
        """Call before `run`. The handler runs on the event loop as each message arrives.

        One that `acknowledges` must do so for each message, once it has it safe.
        """
        self._subscriptions[topic] = _Subscription(handler, qos, others_only, acknowledges)
        self._identity = replace(self._identity, acknowledges=self._identity.acknowledges or acknowledges)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Send with QoS 0, unless a newer message for the topic comes first."""
        if retain:
            self._retained[topic] = payload
        elif topic in self._newest or not self.connected:
            self.unsent += 1
        if self.connected:
            self._newest[topic] = payload
            self._fresh.set()

    def too_large(self, topic: str, payload: bytes) -> str | None:
        return self._connection.too_large(topic, payload) if self._connection else None

    def reconnect(self, reason: str) -> None:
        if self._connection:
            self._connection.drop(reason)

    async def up(self) -> None:
        while not self._up.is_set():
            await self._up.wait()

    async def offer(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        """Send on the present connection, and return whether the broker has acknowledged it."""
        if (connection := self._connection) is None:
            return False
        try:
            if await self._send(connection, topic, payload, qos=1, retain=retain):
                return True
            with suppress(TimeoutError):
                async with asyncio.timeout(REFUSED_RETRY_S):
                    raise await connection.lost()
        except BrokerError:
            if self._connection is connection:
                self._up.clear()
        return False

    async def run(self) -> None:
        delay = FIRST_RETRY_S
        while True:
            began, connection = time.monotonic(), None
            try:
                async with connect(self.config, self._identity, self._dispatch) as connection:
                    await self._serve(connection)
            except PeakwatchError as error:
                self._note_loss(connection, time.monotonic() - began, str(error))
            if time.monotonic() - began > 1:
                delay = FIRST_RETRY_S
            # Jitter, so that a lab's daemons do not all return in the same instant.
            await asyncio.sleep(delay * random.uniform(0.7, 1))
            delay = min(2 * delay, LONGEST_RETRY_S)

    def _note_loss(self, connection: Connection | None, lasted_s: float, reason: str) -> None:
        if connection and connection.outgrown:
            self._most_bytes = connection.most_bytes
        elif connection is None or lasted_s > STEADY_S:  # It may come back with other settings.
            self._most_bytes, self._evictions = None, 0
        if connection and connection.closed_by_broker and not connection.outgrown:
            self._evictions += EVICTIONS if connection.taken_over else 1
        self.error = self.conflict or reason
        if self.error != self._logged:
            log.warning("%s", self.error)
        self._logged = self.error
        self.on_change()

    async def _serve(self, connection: Connection) -> None:
        senders: list[asyncio.Task[None]] = []
        try:
            await self._introduce(connection)
            senders.append(asyncio.create_task(self._send_newest(connection)))
            senders += [asyncio.create_task(self._drain(q, connection)) for q in (self.alarms, self.replies)]
            raise await connection.lost()
        except asyncio.CancelledError:
            await self._take_leave(connection)
            raise
        finally:
            if self._connection:
                self._connection, self.lost_at = None, time.monotonic()
            self._up.clear()
            for sender in senders:
                sender.cancel()
            await asyncio.gather(*senders, return_exceptions=True)

    async def _introduce(self, connection: Connection) -> None:
        if self._identity.try_v5 and not connection.v5 and self.v5 is not False:
            log.warning(
                "the broker at %s lacks MQTT 5, so it cannot report what it refuses", self.config.address
            )
        self.v5 = connection.v5
        connection.most_bytes = min(filter(None, (connection.most_bytes, self._most_bytes)), default=None)
        for topic, subscription in self._subscriptions.items():
            try:
                await connection.listen(topic, subscription.qos, subscription.others_only)
                self.refusals.pop(topic, None)
            except RefusedError as error:
                if not subscription.others_only:  # Those only keep watch, and need not be allowed.
                    self._refused(topic, error)
        if self._status_topic:
            await connection.send(self._status_topic, encoding.status("online"), qos=1, retain=True)
        # The broker may be a new one that knows nothing of us.
        self._newest = dict(self._retained)
        self._fresh.set()
        self._connection, self.error, self._began = connection, None, time.monotonic()
        self.connections += 1
        self._up.set()
        if not self.conflict:
            log.info("connected to the broker at %s", self.config.address)
            self._logged = None
        self.on_change()

    async def _take_leave(self, connection: Connection) -> None:
        """Say `offline` and goodbye. If the broker does not answer, the dropped connection's will says it."""
        with suppress(TimeoutError, PeakwatchError):
            async with asyncio.timeout(FAREWELL_S):
                if self._status_topic:
                    await connection.send(self._status_topic, encoding.status("offline"), qos=1, retain=True)
                await connection.goodbye()

    async def _send_newest(self, connection: Connection) -> None:
        while True:
            await self._fresh.wait()
            self._fresh.clear()
            while self._newest:
                topic = next(iter(self._newest))
                retain = topic in self._retained
                self.unsent += not await self._send(connection, topic, self._newest.pop(topic), 0, retain)

    async def _drain(self, queue: Queue, connection: Connection) -> None:
        while True:
            while queue.waiting:
                first = queue.waiting[0]
                try:
                    await connection.send(*first, qos=1)
                except RefusedError as error:  # It is not tried again, so this cannot be a lasting fault.
                    log.error("%s", error)
                if queue.waiting and queue.waiting[0] is first:
                    queue.waiting.popleft()
            queue.filled.clear()
            await queue.filled.wait()

    async def _send(
        self, connection: Connection, topic: str, payload: bytes, qos: int, retain: bool = False
    ) -> bool:
        """False if it is refused. Raises BrokerError."""
        try:
            await connection.send(topic, payload, qos, retain)
        except RefusedError as error:
            self._refused(topic, error)
            return False
        self.refusals.pop(topic, None)
        return True

    def _refused(self, topic: str, error: RefusedError) -> None:
        self.refusals[topic] = str(error)
        self.on_refusal(str(error))

    def _dispatch(self, message: Message) -> None:
        topic, held = aiomqtt.Topic(message.topic), False
        for pattern, subscription in self._subscriptions.items():
            if topic.matches(pattern):
                try:
                    subscription.handler(message)
                    held |= subscription.acknowledges
                except Exception:
                    log.exception("could not handle a message on %s", pattern)
        if not held:
            message.acknowledge()
