"""The broker for a daemon that is given none: amqtt behind a listener of our own."""

import asyncio
import hmac
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

from daq.config import MqttConfig
from daq.config.tables import join_address, split_address
from daq.errors import PeakwatchError

log = logging.getLogger(__name__)

# amqtt queues without limit for a subscriber that has stopped reading, so such a one is cut off.
MOST_BEHIND_BYTES = 16_000_000
SHUTDOWN_S = 0.4


class _Writer(StreamWriterAdapter):  # type: ignore[misc]
    """Never makes the broker wait, so that all of a client's backlog lies where it can be measured."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        super().__init__(writer)
        self._transport = writer.transport

    def write(self, data: bytes) -> None:
        if self._transport.get_write_buffer_size() > MOST_BEHIND_BYTES:
            log.warning("the embedded broker dropped a subscriber that had stopped reading")
            self._transport.abort()
        if not self._transport.is_closing():
            self._transport.write(data)

    async def drain(self) -> None:
        pass

    async def close(self) -> None:
        self._transport.close()


class _Broker(Broker):  # type: ignore[misc]
    def __init__(self, user: str | None, password: str | None) -> None:
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": {}})
        self._login = (user or "", password) if password else None
        self.clients: dict[asyncio.StreamWriter, asyncio.Task[Any] | None] = {}

    async def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.clients[writer] = asyncio.current_task()
        try:
            await self.external_connected(StreamReaderAdapter(reader), _Writer(writer), "default")
        except (Exception, asyncio.CancelledError) as error:
            log.debug("a client of the embedded broker left: %r", error)
        finally:
            del self.clients[writer]
            writer.close()

    async def _authenticate(self, session: Any, _: Any) -> bool:
        session.is_anonymous = True  # For such a session amqtt keeps no queue, which has no bound.
        offered = (session.username or "", session.password or "")
        return self._login is None or all(
            [hmac.compare_digest(a.encode(), b.encode()) for a, b in zip(offered, self._login, strict=True)]  # noqa: C419
        )

    async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
        # amqtt would greet each new client with the retained messages of everyone's subscriptions.
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


@asynccontextmanager
async def embedded_broker(config: MqttConfig) -> AsyncIterator[MqttConfig]:
    """Serve at `config.listen`, and yield the configuration with the port really bound."""
    for noisy in ("amqtt", "transitions"):
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    broker = _Broker(config.user, config.password())
    host, port = split_address(config.listen)
    try:
        server = await asyncio.start_server(broker.accept, host, port, start_serving=False)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise PeakwatchError(
            f"the embedded broker cannot listen on {config.listen}: {reason}; "
            "set mqtt.url to use a broker that is already there, or mqtt.listen to another port"
        ) from None
    try:
        await broker.start()
        await server.start_serving()
        yield config.model_copy(update={"listen": join_address(host, server.sockets[0].getsockname()[1])})
    finally:
        server.close()
        await _shut_down(broker)


async def _shut_down(broker: _Broker) -> None:
    await asyncio.sleep(0.05)  # Lets the last messages, `offline` among them, reach the subscribers.
    with suppress(TimeoutError):
        async with asyncio.timeout(SHUTDOWN_S):
            for writer in list(broker.clients):
                writer.close()
            if handlers := [task for task in broker.clients.values() if task]:
                await asyncio.wait(handlers, timeout=SHUTDOWN_S / 2)
            await broker.shutdown()
    for writer in list(broker.clients):
        writer.transport.abort()
