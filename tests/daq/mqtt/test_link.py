"""The link against real brokers: logins, TLS, access lists, and the embedded broker's manners."""

import asyncio
import socket
import subprocess
import tomllib
from contextlib import asynccontextmanager
from importlib.metadata import version
from pathlib import Path

import pytest

from daq.config import MqttConfig
from daq.errors import InputError
from daq.mqtt import connection as connection_module
from daq.mqtt import embedded, link
from daq.mqtt.connection import BrokerError, Identity, RefusedError, connect
from daq.mqtt.embedded import embedded_broker
from daq.mqtt.link import Link
from tests.support.broker import Mosquitto, free_port, tool

DEPLOY = Path(__file__).parents[3] / "deploy"
V5 = Identity(try_v5=True)


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@asynccontextmanager
async def running(link):
    task = asyncio.create_task(link.run())
    try:
        yield link
    finally:
        task.cancel()
        await asyncio.wait([task])


@pytest.fixture(autouse=True)
async def no_task_outlives_a_test():
    yield
    await until(lambda: len(asyncio.all_tasks()) == 1)


def login(tmp_path, user, password="right", **keys):
    (file := tmp_path / f"{user}-{password}").write_text(password + "\n")
    return MqttConfig(username=user, password_file=file, **keys)


@pytest.fixture
def deployed(tmp_path):
    """A mosquitto with the settings and the access list that we ship."""
    (passwords := tmp_path / "passwords").write_text("peakwatch:right\noperator:right\nreader:right\n")
    subprocess.run([tool("mosquitto_passwd"), "-U", passwords], check=True, capture_output=True)
    (acl := tmp_path / "acl").write_text((DEPLOY / "mosquitto.acl").read_text())
    settings = (DEPLOY / "mosquitto.conf").read_text().replace("listener 1883 127.0.0.1", "")
    settings = settings.replace("/etc/mosquitto/peakwatch.passwords", str(passwords))
    with Mosquitto(tmp_path, settings.replace("/etc/mosquitto/peakwatch.acl", str(acl))) as broker:
        yield broker


async def test_the_access_list_gives_each_user_its_part(tmp_path, deployed):
    topics = ["peakwatch/a/measurement", "peakwatch/a/request/stop", "peakwatch/a/request/fetch", "other/a"]
    for user, allowed in {"peakwatch": topics[:3], "operator": topics[1:3], "reader": topics[2:3]}.items():
        heard = []
        async with connect(login(tmp_path, user, url=deployed.url), V5, heard.append) as connection:
            await connection.listen("peakwatch/#")
            for topic in topics:
                if topic in allowed:
                    await connection.send(topic, b"{}", qos=1)
                else:
                    with pytest.raises(RefusedError, match="access list"):
                        await connection.send(topic, b"{}", qos=1)
        assert [message.topic for message in heard] == allowed
    for stranger in (MqttConfig(url=deployed.url), login(tmp_path, "reader", "wrong", url=deployed.url)):
        with pytest.raises(BrokerError, match="check the username and password"):
            async with connect(stranger, V5):
                pass


async def test_a_refused_measurement_does_not_count_as_delivered(tmp_path, deployed, caplog, monkeypatch):
    monkeypatch.setattr(link, "REFUSED_RETRY_S", 0.01)
    async with running(Link(login(tmp_path, "reader", url=deployed.url), V5)) as ours:
        await ours.up()
        assert not any([await ours.offer("peakwatch/a/measurement", b"{}") for _ in range(3)])
        assert caplog.text.count("refuses messages") == 3
    assert "right" not in caplog.text


def certify(folder, name, issuer=None):
    signing = ["-CA", f"{issuer}.crt", "-CAkey", f"{issuer}.key", "-addext", "basicConstraints=CA:FALSE"]
    command = [
        tool("openssl"),
        "req",
        "-x509",
        "-nodes",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
    ]
    command += ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1"]
    command += signing if issuer else ["-addext", "keyUsage=keyCertSign"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


async def test_tls_checks_both_ends(tmp_path):
    for name, issuer in [("ca", None), ("other", None), ("broker", "ca"), ("client", "ca")]:
        certify(tmp_path, name, issuer)
    settings = f"cafile {tmp_path}/ca.crt\ncertfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.key\n"
    with Mosquitto(tmp_path, settings + "require_certificate true\nallow_anonymous true") as broker:
        files = {"ca_file": "ca.crt", "cert_file": "client.crt", "key_file": "client.key"}
        good = {"url": f"mqtts://127.0.0.1:{broker.port}"} | {
            key: tmp_path / name for key, name in files.items()
        }
        heard = []
        async with connect(MqttConfig(**good), V5, heard.append) as connection:
            await connection.listen("t")
            await connection.send("t", bytes(200_000), qos=1)
            await until(lambda: heard)
        assert heard[0].payload == bytes(200_000)
        for change, error, complaint in [
            ({"ca_file": tmp_path / "other.crt"}, BrokerError, "check ca_file"),
            ({"url": f"mqtts://localhost:{broker.port}"}, BrokerError, "host name"),
            ({"cert_file": None, "key_file": None}, BrokerError, "client certificate"),
            ({"key_file": tmp_path / "other.key"}, InputError, "other.key"),
            ({"ca_file": tmp_path / "none.crt"}, InputError, "none.crt"),
        ]:
            with pytest.raises(error, match=complaint):
                async with connect(MqttConfig(**good | change), V5):
                    pass


async def test_the_embedded_broker_checks_the_password(tmp_path):
    async with embedded_broker(login(tmp_path, "lab", listen="0")) as config:
        async with connect(config, Identity()) as connection:
            await connection.send("t", b"x", qos=1)
        url = config.address
        for stranger in (
            MqttConfig(url=url),
            login(tmp_path, "lab", "wrong", url=url),
            login(tmp_path, "x", url=url),
        ):
            with pytest.raises(BrokerError, match="refuses our login"):
                async with connect(stranger, Identity()):
                    pass


async def test_a_broker_without_mqtt_5_is_used_all_the_same():
    async with embedded_broker(MqttConfig(listen="0")) as config, connect(config, V5) as connection:
        await connection.send("t", b"x", qos=1)


async def test_the_embedded_broker_sends_only_what_was_subscribed_to():
    heard = []
    async with embedded_broker(MqttConfig(listen="0")) as config, connect(config, Identity()) as first:
        await first.listen("#")
        await first.send("status", b"x", qos=1, retain=True)
        async with connect(config, Identity(), heard.append) as second:
            await second.listen("measurement")
            await first.send("measurement", b"y", qos=1)
            await until(lambda: heard)
    assert [message.topic for message in heard] == ["measurement"]


async def test_the_embedded_broker_drops_a_subscriber_that_stops_reading(monkeypatch, caplog):
    monkeypatch.setattr(embedded, "MOST_BEHIND_BYTES", 100_000)
    async with embedded_broker(MqttConfig(listen="0")) as config, connect(config, Identity()) as publisher:
        with socket.create_connection(config.endpoint) as deaf:
            deaf.sendall(b"\x10\x0d\0\x04MQTT\x04\x02\0\0\0\x01d" + b"\x82\x06\0\x01\0\x01#\0")
            async with asyncio.timeout(100):
                while "stopped reading" not in caplog.text:
                    await publisher.send("t", b"x" * 200_000, qos=1)
        await publisher.send("t", b"x", qos=1)


async def test_a_broker_that_comes_late_gets_state_and_alarms_but_no_stale_spectra():
    config, heard = MqttConfig(listen=str(free_port())), []
    ours = Link(config, Identity(), "p/status")
    ours.subscribe("p/#", heard.append)
    async with running(ours):
        for number in (b"1", b"2"):
            ours.publish("p/state", number, retain=True)
            ours.publish("p/spectrum", number)
            ours.alarms.put("p/alarm", number)
        await until(lambda: ours.error)
        async with embedded_broker(config):
            await until(lambda: len(heard) >= 4)
            assert ours._connection._client.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    assert sorted((m.topic, m.payload) for m in heard[1:]) == [
        ("p/alarm", b"1"),
        ("p/alarm", b"2"),
        ("p/state", b"2"),
    ]
    assert ours.unsent == 2


async def test_a_slow_broker_is_not_taken_for_one_without_mqtt_5(tmp_path, monkeypatch):
    monkeypatch.setattr(connection_module, "HANDSHAKE_S", 0.2)
    with Mosquitto(tmp_path) as broker:
        broker.freeze()
        # It wakes between the first handshake and what would be a second.
        asyncio.get_running_loop().call_later(0.3, broker.thaw)
        async with running(Link(MqttConfig(url=broker.url), V5)) as ours:
            await until(lambda: ours.connected)
            assert ours.v5


@pytest.mark.parametrize("knows_5", [True, False])
async def test_a_broker_that_hangs_up_is_asked_again_before_mqtt_5_is_given_up(knows_5):
    versions = []

    async def serve(reader, writer):
        versions.append(level := (await reader.read(100))[8])
        if level == 4 or (knows_5 and len(versions) > 1):
            writer.write(b"\x20\x02\0\0" if level == 4 else b"\x20\x03\0\0\0")
            await reader.read(1)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with connect(MqttConfig(url=url), V5) as connection:
            assert connection.v5 == knows_5


async def test_a_packet_of_just_the_brokers_limit_is_sent_and_a_larger_one_is_not(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 1000") as broker:
        async with connect(MqttConfig(url=broker.url), V5) as connection:
            with pytest.raises(RefusedError, match="limit of 1000 bytes"):
                await connection.send("t", bytes(992), qos=1)
            await connection.send("t", bytes(991), qos=1)


def test_the_libraries_whose_internals_we_use_are_the_tested_ones():
    required = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {f"{name}=={version(name)}" for name in ("aiomqtt", "amqtt", "paho-mqtt")} <= set(required)
