"""Against a real mosquitto. The expected keys are those of Home Assistant's MQTT light, sensor and discovery pages."""

import asyncio
import contextlib
import hashlib
import json
import shutil
import signal
import socket
import subprocess

import pytest

from bridge.engine.plan import plan_from_text
from bridge.patch import PatchError
from bridge.protocols import home_assistant as ha
from bridge.service.kept import Kept, state_file
from bridge.service.mqtt_identity import Identity, board_mark
from tests.support import needs
from tests.support.live import DdpSink, free_port, pixelbridge, wait_for
from tests.support.packets import ddp
from tests.support.sequences import counting
from tests.support.simulation import one_chain

PASSWORD = "sw0rd fish, please"


class Broker:
    def __init__(self, folder):
        needs.programs("mosquitto", "mosquitto_sub")
        self.port, self._folder = free_port(), folder
        subprocess.run(
            ["mosquitto_passwd", "-b", "-c", folder / "users", "me", PASSWORD], check=True, capture_output=True
        )
        (folder / "conf").write_text(f"listener {self.port} 127.0.0.1\npassword_file {folder}/users\nuser root\n")
        self._client = ["-h", "127.0.0.1", "-p", str(self.port), "-u", "me", "-P", PASSWORD]

    def add_tls(self):
        """A second port, with a certificate for 127.0.0.1 from an authority whose own is in ca.pem."""
        needs.programs("openssl")
        new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        for keys in (
            "-subj /CN=home -keyout ca.key -out ca.pem",
            "-subj /CN=broker -keyout key -out cert -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1",
        ):
            subprocess.run(f"{new} {keys}".split(), cwd=self._folder, check=True, capture_output=True)
        port = free_port()
        with (self._folder / "conf").open("a") as conf:
            conf.write(f"listener {port} 127.0.0.1\ncertfile {self._folder}/cert\nkeyfile {self._folder}/key\n")
        self.stop()
        self.start()
        return port

    def lights(self):
        """The nodes that are online."""
        lines = (line.partition(" ") for line in self._heard.read_text().split("\n")[:-1])
        states = {topic.split("/")[1]: state for topic, _, state in lines if topic.endswith("/availability")}
        return {node for node, state in states.items() if state == "online"}

    def start(self):
        self.process = subprocess.Popen(["mosquitto", "-c", self._folder / "conf"], stderr=subprocess.DEVNULL)

        def answers():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_for(answers)
        self._heard = self._folder / f"heard-{self.process.pid}"
        with self._heard.open("w") as file:
            self._listener = subprocess.Popen(["mosquitto_sub", *self._client, "-v", "-t", "#"], stdout=file)

    def stop(self):
        for process in (self._listener, self.process):
            process.kill()
            process.wait()

    def last(self, topic):
        """Of the topics that end so."""
        lines = (line.partition(" ") for line in self._heard.read_text().split("\n")[-2::-1])
        payload = next((payload for name, _, payload in lines if name.endswith(topic)), None)
        return json.loads(payload) if payload and payload[0] == "{" else payload

    def publish(self, topic, payload, *options):
        subprocess.run(["mosquitto_pub", *self._client, "-t", topic, "-m", payload, *options], check=True)

    def publish_lines(self, topic, payloads):
        command = ["mosquitto_pub", *self._client, "-t", topic, "-l"]
        subprocess.run(command, input="\n".join(payloads) + "\n", text=True, check=True)


@pytest.fixture
def broker(tmp_path):
    made = Broker(tmp_path)
    made.start()
    with contextlib.ExitStack() as stack:
        stack.callback(made.stop)
        yield made


def patch_for(broker, sink, folder, password=PASSWORD):
    mqtt = {"host": "127.0.0.1", "port": broker.port, "username": "me", "password": password}
    top = {"name": "Front/yard #1", "mqtt": mqtt, "player": {"folder": str(folder), "idle": "a"}}
    (folder / "a.fseq").write_bytes(counting(1, first=10))
    (folder / "b.fseq").write_bytes(counting(1, first=200))
    return one_chain("ddp", top=top | {"outputs": {"out": sink.output}})


def test_it_is_a_light_with_effects_and_sensors_and_its_will_is_read(start_bridge, broker, tmp_path):
    with DdpSink() as sink:
        bridge = start_bridge(patch_for(broker, sink, tmp_path))
        wait_for(lambda: broker.last("/availability") == "online")
        light = wait_for(lambda: broker.last("/pixels/config"))
        assert (light["schema"], light["supported_color_modes"], light["brightness"]) == ("json", ["rgb"], True)
        assert (light["effect"], light["effect_list"]) == (True, ["Automatic", "a.fseq", "b.fseq"])
        broker.publish(light["command_topic"], "{not JSON")
        for command, shown, state in [
            ({"state": "ON", "effect": "b.fseq"}, [200] * 3, {"effect": "b.fseq"}),
            ({"state": "ON", "brightness": 51}, [40] * 3, {"brightness": 51, "effect": "b.fseq"}),
            ({"state": "ON", "color": {"r": 255, "g": 0, "b": 100}}, [51, 0, 20], {"effect": None}),
            ({"state": "OFF", "transition": 2}, [0] * 3, {"state": "OFF"}),
            ({"state": "ON", "brightness": 255, "effect": "Automatic"}, [10] * 3, {"state": "ON", "color_mode": "rgb"}),
        ]:  # fmt: skip
            broker.publish(light["command_topic"], json.dumps(command))
            sink.wait_for(bytes(shown))
            wait_for(lambda state=state: state.items() <= broker.last(light["state_topic"]).items())
        burst = [{"state": "ON", "brightness": 100}] * 300 + [{"state": "ON", "effect": "none", "brightness": 51}]
        broker.publish_lines(light["command_topic"], map(json.dumps, burst))
        sink.wait_for(bytes([2] * 3))
        signal_, current = broker.last("/signal/config"), broker.last("/current/config")
        assert (current["device_class"], current["unit_of_measurement"]) == ("current", "A")
        assert signal_["value_template"] == "{{ value_json.signal }}" and signal_["unique_id"] != current["unique_id"]
        assert broker.last(signal_["state_topic"])["signal"] == "OFF"
        wait_for(
            lambda: broker.last(signal_["state_topic"]) == {"signal": "ON", "current": 0.0, "findings": 0},
            doing=lambda: bridge.send("ddp", ddp(0, b"abc")),
        )
        bridge.stop(signal.SIGKILL)
        wait_for(lambda: broker.last(light["availability_topic"]) == "offline")


def test_frames_go_on_while_the_broker_hangs_or_is_down_and_it_is_told_all_again(start_bridge, broker, tmp_path):
    with DdpSink() as sink:
        bridge = start_bridge(patch_for(broker, sink, tmp_path))
        topic = wait_for(lambda: broker.last("/pixels/config"))["command_topic"]
        broker.process.send_signal(signal.SIGSTOP)
        assert bridge.request("POST", "/api/master", {"brightness": 0.5})[0] == 200
        sink.wait_for(b"\5\5\5")
        broker.stop()
        wait_for(lambda: "mqtt_down" in bridge.findings())
        bridge.send("ddp", ddp(0, b"\2\4\6"))
        sink.wait_for(b"\1\2\3")
        with bridge.paused():
            broker.start()
            broker.publish(topic, '{"state": "OFF"}', "--retain")
        wait_for(lambda: broker.last("/availability") == "online" and "mqtt_down" not in bridge.findings())
        assert broker.last("/pixels/config") and not bridge.status()["master"]["blackout"]
        assert bridge.stop() == 0
        wait_for(lambda: broker.last("/availability") == "offline")


def test_a_wrong_password_is_named_and_never_shown(start_bridge, broker, tmp_path):
    with DdpSink() as sink:
        bridge = start_bridge(patch_for(broker, sink, tmp_path, password="not the sw0rd"))
        assert "`password`" in wait_for(lambda: bridge.findings().get("mqtt_down"))["fix"]
        seen = [bridge.log, *(bridge.request("GET", route)[1] for route in ("/api/status", "/api/form", "/metrics"))]
        assert "sw0rd" not in str(seen)
        bridge.path.chmod(0o644)
        assert "mqtt.password: every user of this machine can read it" in pixelbridge("check", bridge.path).stderr


@pytest.mark.parametrize(
    "line",
    [
        "{host: a, password: my sw0rd, f1sh}",
        "{host: a, pasword:sw0rd}",
        "{password: [sw0rd]}",
        "{host: 'mqtt://me:sw0rd@a'}",
        "{host: a, password: &sw0rd }",
    ],
)
def test_a_slip_beside_the_password_does_not_show_it(line):
    with pytest.raises(PatchError) as error:
        plan_from_text(f"mqtt: {line}\n" + "".join(f"{k}: {json.dumps(v)}\n" for k, v in one_chain().items()))
    assert "sw0rd" not in str(error.value) and "f1sh" not in str(error.value)


def test_a_scene_that_was_saved_during_the_show_brings_the_show_back_and_lit_is_on(start_bridge, broker, tmp_path):
    with DdpSink() as sink:
        start_bridge(patch_for(broker, sink, tmp_path))
        light, lit = wait_for(lambda: broker.last("/pixels/config")), wait_for(lambda: broker.last("/lit/config"))
        wait_for(lambda: broker.last(lit["state_topic"]) == "ON")
        scene = wait_for(lambda: broker.last(light["state_topic"]))
        assert scene["color"] == {"r": 255, "g": 255, "b": 255}
        for command, shown in [(scene | {"effect": "off"}, 255), (scene, 10)]:
            broker.publish(light["command_topic"], json.dumps(command))
            sink.wait_for(bytes([shown] * 3))
        broker.publish(light["availability_topic"], "offline", "--retain", "-q", "1")  # a late will
        broker.publish("test/mark", "heard")
        wait_for(lambda: broker.last("test/mark") and broker.last("/availability") == "online")


@pytest.mark.parametrize(
    "player",
    [
        {"reason": None, "stopped": True, "file": None, "colour": None},
        {"reason": "schedule", "stopped": False, "file": None, "colour": (255, 136, 0)},
        {"reason": "request", "stopped": False, "file": "deleted since.fseq", "colour": None},
    ],
)
def test_no_scene_asks_for_a_colour_that_the_user_did_not(player):
    assert ha.command(json.dumps(ha.light_state(1.0, False, player)).encode()).plain_colour is None


def test_two_bridges_of_one_name_are_two_lights_and_the_known_one_keeps_its_own(start_bridge, broker, tmp_path):
    known = "front_yard_1_" + hashlib.sha256(f"{socket.gethostname()} Front/yard #1".encode()).hexdigest()[:6]
    with DdpSink() as sink:
        first = start_bridge(patch := patch_for(broker, sink, tmp_path))
        wait_for(lambda: broker.lights() == {known} and state_file(first.path).exists())
        second = start_bridge(patch | {"mqtt": None})
        second.reload(patch)
        wait_for(lambda: len(broker.lights()) == 2)
        broker.publish(f"pixelbridge/{known}/set", '{"state": "OFF"}')
        wait_for(lambda: first.status()["master"]["blackout"])
        assert not second.status()["master"]["blackout"]
        assert [bridge.log.count("connected to the MQTT") for bridge in (first, second)] == [1, 1]
        # As when two have begun at the same moment.
        broker.publish(f"pixelbridge/{known}/owner", f"{'a' * 12} {'b' * 12}", "--retain")
        wait_for(lambda: len(broker.lights() - {known}) == 2)
        assert known in broker.lights()  # it is now the other's to end


def test_a_choice_of_node_outlasts_a_restart_but_is_not_cloned(tmp_path):
    def identity(board, patch="patch.yaml"):
        return Identity("yard", tmp_path / patch, board, kept := Kept(tmp_path / patch, {})), kept

    async def run():
        original, kept = identity("serial 1")
        assert original.choose(None, is_online=False) == original.usual_node
        await kept.close()
        assert identity("serial 1")[0].node == original.usual_node
        clone, _ = identity("serial 2")
        assert clone.node is None
        assert clone.choose(original.claim, is_online=False) not in (original.usual_node, original.own_node)
        shutil.copy(state_file(tmp_path / "patch.yaml"), state_file(tmp_path / "moved.yaml"))
        assert identity("serial 1", "moved.yaml")[0].choose(original.claim, is_online=False) == original.usual_node

    asyncio.run(run())


def test_a_board_is_known_by_what_is_not_on_its_card(tmp_path):
    def put(path, text):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text + "\n")

    put("etc/machine-id", "on the card")
    put("proc/cpuinfo", "Serial\t\t: 0000000000000000")
    assert board_mark(tmp_path) == "on the card"
    for name, bus, kind, address in (
        ("eth0", "pci", 0, "dc:03"),
        ("eth1", "usb1", 0, "00:01"),
        ("wlan0", "mmc", 3, "02"),
    ):
        put(f"sys/devices/{bus}/uevent", "")
        put(f"sys/class/net/{name}/address", address)
        put(f"sys/class/net/{name}/addr_assign_type", str(kind))
        (tmp_path / f"sys/class/net/{name}/device").symlink_to(tmp_path / f"sys/devices/{bus}")
    assert board_mark(tmp_path) == "dc:03"
    put("proc/cpuinfo", "Revision\t: c03114\nSerial\t\t: 10000000a1b2c3d4\nModel\t\t: Raspberry Pi 4")
    assert board_mark(tmp_path) == "10000000a1b2c3d4"


def test_tls_connects_and_each_fault_names_its_fix(start_bridge, broker, tmp_path):
    port = broker.add_tls()
    with DdpSink() as sink:
        patch = patch_for(broker, sink, tmp_path)

        def secure(**keys):
            return patch | {"mqtt": patch["mqtt"] | {"tls": True, "port": port} | keys}

        bridge = start_bridge(patch | {"mqtt": None})
        for keys, words, fix in [
            ({}, "certificate is not trusted", "set `ca`"),
            ({"ca": "../ca.pem", "host": "localhost"}, "mismatch", "set `host`"),
            ({"ca": "absent.pem"}, "absent.pem cannot be used: No such file", "beside the patch"),
            ({"ca": "patch.yaml"}, "holds no certificate", "beside the patch"),
            ({"port": broker.port}, "TLS on port", "`port`"),
        ]:
            bridge.reload(secure(**keys))
            wait_for(lambda words=words: words in bridge.findings().get("mqtt_down", {}).get("message", ""), words)
            assert fix in bridge.findings()["mqtt_down"]["fix"]
        assert not broker.lights()
        bridge.reload(secure(ca="../ca.pem"))
        wait_for(lambda: broker.lights() and "mqtt_down" not in bridge.findings())
        bridge.stop()
        wait_for(lambda: not broker.lights())
        start_bridge(secure(), env={"SSL_CERT_FILE": str(tmp_path / "ca.pem")})  # where OpenSSL finds the system's
        wait_for(broker.lights)


def test_tls_has_its_own_port_and_a_ca_needs_it():
    def port(**keys):
        return plan_from_text(json.dumps(one_chain(top={"mqtt": {"host": "a"} | keys}))).patch.settings.mqtt.broker_port

    assert [port(), port(tls=True), port(tls=True, port=1883)] == [1883, 8883, 1883]
    with pytest.raises(PatchError, match="add `tls: true`"):
        port(ca="ca.pem")


def test_a_connection_that_ends_just_as_we_write_is_one_error_and_no_traceback(broker):
    from aiomqtt import MqttError

    from bridge.service.mqtt_client import Client

    async def run():
        faults = []
        asyncio.get_running_loop().set_exception_handler(lambda _, fault: faults.append(fault))
        async with Client("127.0.0.1", broker.port, username="me", password=PASSWORD) as client:
            paho = client._client
            paho.socket().shutdown(socket.SHUT_RDWR)
            paho.publish("a", "b")
            paho.loop_read()  # in the same turn of the loop, it finds the connection gone
            with pytest.raises(MqttError):
                await anext(client.messages)
        return faults

    assert asyncio.run(run()) == []
