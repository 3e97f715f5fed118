"""Against a real mosquitto. The expected keys are those of Home Assistant's MQTT light, sensor and discovery pages."""

import contextlib
import json
import signal
import socket
import subprocess

import pytest

from bridge.engine.plan import plan_from_text
from bridge.patch import PatchError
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
