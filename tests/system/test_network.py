"""Multicast, broadcast and third-party senders, in private network namespaces."""

import contextlib
import itertools
import json
import socket
import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support import captures, needs, ola
from tests.support.live import DdpSink, SerialPort, on, pixelbridge, wait_for
from tests.support.packets import art_dmx, art_poll, ramp, sacn, sacn_sync
from tests.support.simulation import one_chain

SENDER, BRIDGE = "10.77.0.1", "10.77.0.2"


def group(universe):
    return f"239.255.{universe >> 8}.{universe & 255}", 5568


@pytest.fixture
def lan(network):
    sender, receiver = network.host(SENDER), network.host(BRIDGE)
    with DdpSink(receiver) as sink:
        yield sender, receiver, sink


def packets_received(bridge):
    return sum(entry["packets"] for entry in bridge.status()["inputs"])


def test_a_thousand_multicast_universes_arrive_once_each_with_default_sysctls(start_bridge, lan):
    sender, receiver, sink = lan
    assert subprocess.check_output([*receiver.prefix, "cat", "/proc/sys/net/ipv4/igmp_max_memberships"]) == b"20\n"
    bridge = start_bridge(
        on(sink, one_chain(pixels=1000, source={"protocol": "sacn", "universe": 1, "universe_size": 3})), host=receiver
    )
    with sender.socket() as sock:
        for universe in range(1, 1001):
            sock.sendto(sacn(universe, ramp(3000)[3 * universe - 3 : 3 * universe]), group(universe))
    sink.wait_for(ramp(3000))
    wait_for(lambda: packets_received(bridge) == 1000)


def test_two_bridges_release_on_one_multicast_sync(start_bridge, network, lan):
    sender, first_host, first = lan
    second_host, numbers = network.host("10.77.0.3"), itertools.count(1)
    with DdpSink(second_host) as second, sender.socket() as sock:
        bridges = [
            start_bridge(on(sink, one_chain(source={"protocol": "sacn", "universe": universe})), host=host)
            for universe, host, sink in ((1, first_host, first), (10, second_host, second))
        ]

        def send(levels, sync):
            n = next(numbers)
            for universe in (1, 10):
                sock.sendto(sacn(universe, levels, n, sync=7000), group(universe))
            if sync:
                sock.sendto(sacn_sync(7000, n), group(7000))

        wait_for(
            lambda: all(s and s[0]["synced"] for s in (b.status()["sources"] for b in bridges)),
            doing=lambda: send(b"abc", True),
        )
        send(b"abc", sync=True)
        send(b"def", sync=False)
        for bridge in bridges:
            wait_for(
                lambda bridge=bridge: bridge.request("GET", "/api/trace?chain=strip&pixel=1")[1]["raw"] == list(b"abc")
            )
        send(b"ghi", sync=True)
        first.wait_for(b"ghi")
        second.wait_for(b"ghi")
        assert b"def" not in first.frames + second.frames


def test_an_interface_that_comes_up_late_or_changes_address_is_joined(start_bridge, network):
    sender, receiver, numbers = network.host(SENDER), network.host(None), itertools.count()
    with DdpSink(receiver) as sink, sender.socket() as sock:
        start_bridge(on(sink, one_chain()), host=receiver)
        network.plug(receiver, BRIDGE)
        sink.wait_for(b"abc", doing=lambda: sock.sendto(sacn(1, b"abc", next(numbers)), group(1)))
        receiver.ip("link del v0")
        network.plug(receiver, "10.77.0.9")
        sink.wait_for(b"def", doing=lambda: sock.sendto(sacn(1, b"def", next(numbers)), group(1)))


@pytest.mark.parametrize(
    "inputs", [{"interfaces": ["v1"]}, {"interfaces": "10.78.0.2"}, {"bind": "10.78.0.2"}], ids=str
)
def test_only_the_chosen_interface_is_joined(start_bridge, network, lan, inputs):
    unwanted, receiver, sink = lan
    wanted = network.host(None)
    network.plug(wanted, "10.78.0.1", lan="lan1")
    wanted.ip("route add default dev v0")
    network.plug(receiver, "10.78.0.2", "v1", lan="lan1")
    bridge = start_bridge(on(sink, one_chain(top={"inputs": {"sacn": inputs}})), host=receiver)
    for host, levels in ((unwanted, b"zzz"), (wanted, b"abc")):
        with host.socket() as sock:
            sock.sendto(sacn(1, levels), group(1))
    sink.wait_for(b"abc")
    assert packets_received(bridge) == 1


def test_ipv6_multicast_is_received_by_choice(start_bridge, lan):
    sender, receiver, sink = lan
    sender.ip("addr add fd00::1/64 dev v0 nodad")
    receiver.ip("addr add fd00::2/64 dev v0 nodad")
    bridge, numbers = (
        start_bridge(on(sink, one_chain(top={"inputs": {"sacn": {"ipv6": True}}})), host=receiver),
        itertools.count(),
    )
    with sender.socket(family=socket.AF_INET6) as sock:
        sink.wait_for(b"abc", doing=lambda: sock.sendto(sacn(1, b"abc", next(numbers)), ("ff18::8300:1", 5568)))
    assert bridge.status()["sources"][0]["address"] == "fd00::1"


def test_a_failed_join_names_its_fix(start_bridge, lan):
    _, receiver, _ = lan
    subprocess.run([*receiver.prefix, "sh", "-c", "echo 0 > /proc/sys/net/ipv4/igmp_max_memberships"], check=True)
    start_bridge(one_chain(), host=receiver).wait_for_log("sysctl -w net.ipv4.igmp_max_memberships")


def test_a_capped_receive_buffer_names_its_fix(start_bridge, lan):
    needs.programs("setpriv")
    _, receiver, _ = lan
    if int(Path("/proc/sys/net/core/rmem_max").read_text()) > 5 << 20:
        pytest.skip("this machine's limit holds any patch that is quick to start")
    receiver.prefix += ["setpriv", "--bounding-set=-net_admin"]  # root could force the size
    source = {"protocol": "artnet", "universe": 0, "universe_size": 3}
    start_bridge(one_chain(pixels=5000, source=source), host=receiver).wait_for_log("-w net.core.rmem_max=5760000")


def test_a_multicast_sender_that_is_off_by_one_is_found(start_bridge, lan):
    sender, receiver, _ = lan
    bridge, numbers = start_bridge(one_chain(), host=receiver), itertools.count()
    with sender.socket() as sock:
        wait_for(
            lambda: "off_by_one" in bridge.findings(),
            doing=lambda: sock.sendto(sacn(2, b"abc", next(numbers)), group(2)),
        )


def test_a_sender_on_a_protocol_that_the_patch_does_not_use_is_found(start_bridge, lan):
    sender, receiver, _ = lan
    bridge = start_bridge(one_chain(), host=receiver)
    with sender.socket() as sock:
        wait_for(
            lambda: "unpatched_protocol" in bridge.findings(),
            doing=lambda: sock.sendto(art_dmx(0, b"abc"), ("10.77.0.255", 6454)),
        )


def test_a_sender_that_changes_protocol_is_found_while_the_sources_are_watched(start_bridge, lan):
    sender, receiver, _ = lan
    bridge, numbers = start_bridge(one_chain(), host=receiver), itertools.count()
    wait_for(lambda: len(bridge.status()["inputs"]) == 3)
    with sender.socket() as sock:
        wait_for(
            lambda: len(bridge.status()["inputs"]) == 1,
            doing=lambda: sock.sendto(sacn(1, b"abc", next(numbers)), group(1)),
        )
        wait_for(
            lambda: bridge.request("GET", "/api/history") and bridge.status()["unpatched"],
            doing=lambda: sock.sendto(art_dmx(0, b"abc"), ("10.77.0.255", 6454)),
        )


def test_the_other_protocols_ports_are_given_up_once_data_has_come(start_bridge, lan):
    sender, receiver, _ = lan
    bridge, numbers = start_bridge(one_chain(), host=receiver), itertools.count()
    wait_for(lambda: len(bridge.status()["inputs"]) == 3)
    with sender.socket() as sock:
        wait_for(
            lambda: len(bridge.status()["inputs"]) == 1,
            doing=lambda: sock.sendto(sacn(1, b"a", next(numbers)), group(1)),
        )
    bridge.wait_for_log("has stopped")
    stopped_at = bridge.status()["uptime"]
    wait_for(lambda: bridge.status()["uptime"] > stopped_at + 1.5)
    assert len(bridge.status()["inputs"]) == 1


def test_broadcast_for_other_controllers_is_no_finding(start_bridge, lan):
    sender, receiver, _ = lan
    bridge = start_bridge(one_chain("artnet", top={"inputs": {"artnet": {"bind": BRIDGE}}}), host=receiver)
    with sender.socket() as sock:
        wait_for(
            lambda: bridge.status()["uptime"] > 3,
            doing=lambda: [sock.sendto(art_dmx(u, b"abc"), ("10.77.0.255", 6454)) for u in (1, 2)],
        )
    assert bridge.status()["inputs"][0]["unpatched"] == [2] and "WARNING" not in bridge.log


def test_each_interface_is_told_its_own_address_and_tshark_has_no_complaint(start_bridge, network, lan, tmp_path):
    needs.programs("tshark")
    first, receiver, _ = lan
    second = network.host(None)
    network.plug(second, "10.78.0.1", lan="lan1")
    second.ip("route add default dev v0")
    network.plug(receiver, "10.78.0.2", "v1", lan="lan1")
    start_bridge(one_chain(source={"protocol": "artnet", "universe": 0x123}), host=receiver)
    for host, address in ((first, BRIDGE), (second, "10.78.0.2")):
        with host.socket() as asker, host.socket(6454) as listener:
            asker.sendto(art_poll(), ("255.255.255.255", 6454))
            while (reply := listener.recv(1000))[8:10] != b"\0\x21":
                pass
        assert socket.inet_ntoa(reply[10:14]) == address
    headers = struct.pack(">BxHxxxxBBxx8xHHHxx", 0x45, 28 + len(reply), 64, 17, 6454, 6454, 8 + len(reply))
    raw_ip = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)
    (tmp_path / "reply.pcap").write_bytes(raw_ip + struct.pack("<IIII", 0, 0, *[28 + len(reply)] * 2) + headers + reply)
    dissected = subprocess.run(["tshark", "-V", "-r", tmp_path / "reply.pcap"], capture_output=True, text=True).stdout
    assert (
        "ArtPollReply" in dissected
        and "Short Name: pixelbridge" in dissected
        and "Universe of output port 1: 291" in dissected
    )
    assert not any(word in dissected for word in ("Malformed", "Expert Info", "Excess"))


SACN_LIBRARY = """
import sys, time, sacn
levels = bytes.fromhex(sys.argv[1])
sender = sacn.sACNsender(source_name="library")
for universe, part in ((1, levels[:510]), (2, levels[510:])):
    sender.activate_output(universe)
    sender[universe].multicast, sender[universe].dmx_data = True, tuple(part)
sender.start()
time.sleep(50)
"""


def test_a_live_sacn_sender_lights_a_chain_and_discover_lists_it_with_the_bridge(start_bridge, network, lan, tmp_path):
    sender, receiver, _ = lan
    sources = [{"protocol": "sacn", "universe": 1}, {"protocol": "artnet", "universe": 4}, {"protocol": "ddp"}]
    with SerialPort(tmp_path / "tty") as port, sender.running(sys.executable, "-c", SACN_LIBRARY, ramp(600).hex()):
        start_bridge(on(port, one_chain(pixels=200, source=sources)), host=receiver)
        port.wait_for(ramp(600))
        found = json.loads(pixelbridge("discover", "--json", prefix=network.host("10.77.0.3").prefix).stdout)
    assert [(d["protocol"], d["address"], d["name"].split()[0], d["universes"]) for d in found] == [
        ("artnet", BRIDGE, "pixelbridge", [4, 5]),
        ("ddp", BRIDGE, "pixelbridge", []),
        ("sacn", SENDER, "library", [1, 2]),
    ]


def qlcplus(host, workspace, home):
    needs.programs("qlcplus")
    return host.running("qlcplus", "-m", "-n", "-p", "-o", workspace, HOME=str(home), QT_QPA_PLATFORM="offscreen")


@pytest.mark.parametrize(
    "capture", [c for c in captures.CAPTURES if c.name in ("qlcplus-artnet", "qlcplus-sacn")], ids=lambda c: c.name
)
def test_qlcplus_lights_a_chain(start_bridge, lan, tmp_path, capture):
    sender, receiver, sink = lan
    start_bridge(on(sink, one_chain(pixels=capture.pixels, source=capture.source)), host=receiver)
    with qlcplus(sender, captures.FOLDER / f"{capture.name}.qxw", tmp_path):
        sink.wait_for(capture.expected)


@pytest.mark.parametrize(
    "capture", [c for c in captures.CAPTURES if c.name in ("qlcplus-artnet", "qlcplus-sacn")], ids=lambda c: c.name
)
def test_a_recording_of_qlcplus_plays_back_as_the_same_pixels(start_bridge, lan, tmp_path, capture):
    sender, receiver, sink = lan
    keys = {"source": capture.source, "loss_timeout": 1.5, "on_loss": "blackout", "top": {"player": True}}
    bridge = start_bridge(on(sink, one_chain(pixels=capture.pixels, **keys)), host=receiver)
    with qlcplus(sender, captures.FOLDER / f"{capture.name}.qxw", tmp_path):
        sink.wait_for(capture.expected)
        assert bridge.request("POST", "/api/record", {"file": "desk", "seconds": 0.2})[0] == 200
        bridge.wait_for_log("recorded 'desk.fseq'")
    sink.wait_for(bytes(len(capture.expected)))
    assert bridge.request("POST", "/api/play", {"files": "desk", "loop": True})[0] == 200
    sink.wait_for(capture.expected)


SCENE = """<Function ID="0" Type="Scene" Name="Test">{}</Function></Engine>"""


@pytest.mark.parametrize("arguments", [[], ["--host", BRIDGE, "--interface", SENDER]], ids=["broadcast", "unicast"])
def test_the_qlcplus_export_lights_the_right_pixels_in_real_qlcplus(start_bridge, lan, tmp_path, arguments):
    sender, receiver, sink = lan
    source = {"protocol": "sacn", "universe": 300 if arguments else 30}
    patch = one_chain(
        segments=[
            {"skip": 1},
            {"pixels": 200, "reverse": True, "source": source},
        ]
    )
    panel = {
        "matrix": {"width": 3, "height": 2, "serpentine": True},
        "source": {"protocol": "artnet", "universe": 17, "channel": 10},
    }
    patch["chains"].append({"name": "panel <&>", "output": "out", "chip": "ws2811", **panel})
    bridge = start_bridge(on(sink, patch), host=receiver)
    assert pixelbridge("export", "qlcplus", bridge.path, "-o", tmp_path, *arguments).returncode == 0
    # A scene that paints every cell of every group by its place in the group.
    workspace, values = tmp_path / "pixelbridge.qxw", {}
    for head in ElementTree.parse(workspace).iterfind(".//{*}Head"):
        colour = (int(head.get("X")) + 1, int(head.get("Y")) + 1, 9)
        values.setdefault(head.get("Fixture"), []).extend(
            f"{3 * int(head.text) + n},{level}" for n, level in enumerate(colour)
        )
    scene = "".join(f'<FixtureVal ID="{fixture}">{",".join(pairs)}</FixtureVal>' for fixture, pairs in values.items())
    workspace.write_text(
        workspace.read_text().replace("<Engine>", '<Engine Autostart="0">').replace("</Engine>", SCENE.format(scene))
    )
    cells = [(x, 1) for x in range(1, 201)] + [(1, 1), (2, 1), (3, 1), (3, 2), (2, 2), (1, 2)]
    with qlcplus(sender, workspace, tmp_path):
        sink.wait_for(bytes(3) + b"".join(bytes([x, y, 9]) for x, y in cells))


def test_an_rgb_matrix_effect_runs_on_an_exported_group(start_bridge, lan, tmp_path):
    sender, receiver, sink = lan
    bridge = start_bridge(on(sink, one_chain(matrix={"width": 20, "height": 10})), host=receiver)
    assert pixelbridge("export", "qlcplus", bridge.path, "-o", tmp_path).returncode == 0
    effect = """<Function ID="0" Type="RGBMatrix" Name="Plain"><Speed FadeIn="0" FadeOut="0" Duration="500"/>
        <Algorithm Type="Plain"/><MonoColor>4279246896</MonoColor><FixtureGroup>0</FixtureGroup></Function></Engine>"""
    workspace = tmp_path / "pixelbridge.qxw"
    workspace.write_text(
        workspace.read_text().replace("<Engine>", '<Engine Autostart="0">').replace("</Engine>", effect)
    )
    with qlcplus(sender, workspace, tmp_path):
        sink.wait_for(b"\x10\x20\x30" * 200)  # 4279246896 is 0xff102030


@contextlib.contextmanager
def olad(host, plugin, *settings):
    needs.programs("olad", "setpriv")
    with tempfile.TemporaryDirectory() as folder, host.running(*ola.command(Path(folder), plugin, *settings)):
        # Its clients would start an olad of their own if this one were not up yet.
        wait_for(lambda: all(subprocess.check_output([*host.prefix, "ss", kind]) for kind in ("-Hlun", "-Hltn")))
        yield


@pytest.mark.parametrize(("protocol", "universe"), [("artnet", 1), ("artnet", 17), ("artnet", 0x2F1), ("sacn", 1)])
def test_ola_in_its_default_mode_finds_the_bridge_and_lights_it(start_bridge, lan, protocol, universe):
    sender, receiver, sink = lan
    start_bridge(on(sink, one_chain(pixels=3, source={"protocol": protocol, "universe": universe})), host=receiver)
    address = f"net = {universe >> 8}", f"subnet = {universe >> 4 & 15}"
    with olad(sender, "artnet", *address) if protocol == "artnet" else olad(sender, "e131"):
        subprocess.run([*sender.prefix, "ola_patch", "-d", "1", "-p", "0", "-u", "1"], check=True)
        command = [*sender.prefix, "ola_set_dmx", "-u", "1", "-d", ",".join(map(str, ramp(9)))]
        sink.wait_for(ramp(9), doing=lambda: subprocess.run(command, check=True))
