import asyncio
import itertools
import json
import signal
import socket
import subprocess
import sys

import pytest
from pyartnet import ArtNetNode, SacnNode

from bridge.inputs.readers import MultiReader, PlainReader
from bridge.service.answers import Allowance
from tests.support.live import DdpSink, LiveBridge, SerialPort, free_port, on, pixelbridge, wait_for
from tests.support.packets import art_dmx, art_poll, ddp, ddp_query, frame, ramp, sacn
from tests.support.simulation import as_text, one_chain


@pytest.mark.parametrize("reader", [PlainReader, *[MultiReader] * (sys.platform == "linux")])
def test_both_readers_give_the_same_packets(reader):
    with socket.socket(type=socket.SOCK_DGRAM) as ours, socket.socket(type=socket.SOCK_DGRAM) as theirs:
        ours.bind(("127.0.0.1", 0))
        ours.setblocking(False)
        made = reader(ours, 4, 64)
        for packet in (b"abc", b"", b"x" * 100):
            theirs.sendto(packet, ours.getsockname())
        assert len(datagrams := wait_for(made.read)) == 3
        assert [packet for packet, _, _ in datagrams] == [b"abc", b"", b"x" * 64]
        assert (datagrams[2][1].address, datagrams[2][1].port) == ("127.0.0.1", theirs.getsockname()[1])


@pytest.mark.parametrize(("protocol", "kind"), [("artnet", ArtNetNode), ("sacn", SacnNode)])
def test_a_live_pyartnet_sender_lights_a_chain(start_bridge, tmp_path, protocol, kind):
    async def send():
        async with kind.create("127.0.0.1", bridge.ports[protocol]) as node:
            for universe, levels in ((1, ramp(600)[:510]), (2, ramp(600)[510:])):
                node.add_universe(universe).add_channel(1, len(levels)).set_values(levels)
            await asyncio.to_thread(port.wait_for, ramp(600))

    with SerialPort(tmp_path / "tty") as port:
        bridge = start_bridge(on(port, one_chain(protocol, 200)))
        asyncio.run(send())


@pytest.mark.parametrize("protocol", ["sACN", "Art-Net", "ddp"])
def test_send_plays_a_pattern(start_bridge, protocol):
    name = protocol.lower().replace("-", "")
    start = {"channel": 4} | ({} if name == "ddp" else {"universe": 300})
    with DdpSink() as sink:
        bridge = start_bridge(on(sink, one_chain(pixels=600, source={"protocol": name, **start})))
        options = [word for key, value in start.items() for word in (f"--{key}", value)]
        result = pixelbridge(
            "send",
            "127.0.0.1",
            "--protocol",
            protocol,
            "--port",
            bridge.ports[name],
            *options,
            "--pixels",
            600,
            "--colour",
            "102030",
            "--seconds",
            0.2,
        )
        assert (result.returncode, result.stderr) == (0, "")
        sink.wait_for(b"\x10\x20\x30" * 600)


def test_sighup_reloads_and_a_bad_patch_leaves_the_old_one_running(start_bridge):
    with DdpSink() as sink:
        bridge = start_bridge(on(sink, one_chain("ddp")))
        bridge.send("ddp", ddp(0, b"\x10\x20\x30"))
        sink.wait_for(b"\x10\x20\x30")
        bridge.reload(on(sink, one_chain("ddp", brightness=0.5)))
        sink.wait_for(b"\x08\x10\x18")
        bridge.reload(on(sink, one_chain("ddp", brightnes=1)))
        assert "did you mean 'brightness'" in bridge.findings()["patch_refused"]["fix"]
        bridge.send("ddp", ddp(0, b"\2\4\6"))
        sink.wait_for(b"\1\2\3")
        assert bytes(3) not in sink.frames[1:]


def test_a_reload_can_move_the_protocol_and_blanks_an_output_that_left(start_bridge):
    with DdpSink() as old, DdpSink() as new:
        bridge = start_bridge(on(old, one_chain("ddp")))
        bridge.send("ddp", ddp(0, b"abc"))
        old.wait_for(b"abc")
        bridge.ports["sacn"] = free_port()
        bridge.reload(one_chain("sacn", output="new", top={"outputs": {"new": new.output}}))
        bridge.send("sacn", sacn(1, b"def"))
        new.wait_for(b"def")
        old.wait_for(bytes(3))


def test_a_reload_to_a_port_in_use_is_refused_and_the_old_port_still_works(start_bridge):
    with DdpSink() as sink, DdpSink() as squatter:
        bridge = start_bridge(on(sink, one_chain("ddp")))
        bridge.reload(on(sink, one_chain("ddp", top={"inputs": {"ddp": {"port": squatter.output["port"]}}})))
        assert "in use" in bridge.findings()["patch_refused"]["message"]
        bridge.send("ddp", ddp(0, b"abc"))
        sink.wait_for(b"abc")


def test_watch_reloads_when_the_file_changes(start_bridge):
    bridge = start_bridge(one_chain(), arguments=["--watch"])
    bridge.write(one_chain(pixels=7))
    wait_for(lambda: bridge.status()["chains"][0]["pixels"] == 7)


def test_a_port_in_use_names_its_fix(start_bridge, tmp_path):
    running = start_bridge(one_chain("ddp"))
    with DdpSink() as squatter:
        for port, words in ((squatter.output["port"], "ss -lunp"), (running.ports["ddp"], "another pixelbridge")):
            (tmp_path / "p.yaml").write_text(
                as_text(one_chain("ddp", top={"inputs": {"ddp": {"bind": "127.0.0.1", "port": port}}}))
            )
            result = pixelbridge("run", tmp_path / "p.yaml")
            assert result.returncode == 1 and words in result.stderr and "Traceback" not in result.stderr


def test_a_web_port_in_use_does_not_stop_the_pixels(start_bridge):
    with DdpSink() as sink, socket.create_server(("127.0.0.1", 0)) as squatter:
        bridge = start_bridge(on(sink, one_chain("ddp", top={"web": {"port": squatter.getsockname()[1]}})))
        bridge.send("ddp", ddp(0, b"abc"))
        sink.wait_for(b"abc")
        assert "no web page" in bridge.log


def test_a_pause_replays_no_backlog(start_bridge):
    with DdpSink() as sink:
        bridge = start_bridge(on(sink, one_chain(pixels=1)))
        with bridge.paused():
            bridge.send("sacn", *(sacn(1, [n] * 3, n) for n in range(1, 61)))
        sink.wait_for(bytes([60] * 3))
    assert set(sink.frames) <= {bytes(3), bytes([60] * 3)}


def test_packets_that_the_kernel_drops_are_a_finding(start_bridge):
    bridge = start_bridge(one_chain("ddp"))
    with bridge.paused():
        bridge.send("ddp", *[ddp(0, bytes(60_000))] * 200)  # 12 MB, where the buffer holds 8 at most
    assert "rmem_max" in wait_for(lambda: bridge.findings().get("kernel_drops"))["fix"]


def test_a_finding_reaches_the_log_the_api_and_monitor_with_names_as_text(start_bridge):
    bridge, numbers = start_bridge(one_chain()), itertools.count()

    def fight():
        n = next(numbers)
        bridge.send("sacn", sacn(1, b"abc", n, name="a\x1b[2J\nERROR forged"), sacn(1, b"def", n, cid=2))

    finding = wait_for(lambda: bridge.findings().get("senders_fighting"), doing=fight)
    bridge.wait_for_log(f"patch.yaml:{finding['line']}: 'a\\x1b[2J\\nERROR forged' at 127.0.0.1")
    arguments = [sys.executable, "-m", "bridge", "monitor", f"127.0.0.1:{bridge.web_port}", "--once"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as monitor:
        wait_for(lambda: monitor.poll() is not None, doing=fight)
        view = monitor.stdout.read()
    assert "are fighting" in view and "\x1b" not in view + bridge.log


def test_systemd_hears_of_readiness_reloads_and_the_watchdog(start_bridge, tmp_path_factory):
    path = tmp_path_factory.mktemp("n") / "notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(path))
        systemd.settimeout(20)

        def until(word):
            while not systemd.recv(256).startswith(word):
                pass

        bridge = start_bridge(one_chain(), env={"NOTIFY_SOCKET": str(path), "WATCHDOG_USEC": "2000000"})
        until(b"READY=1")
        until(b"WATCHDOG=1")
        bridge.process.send_signal(signal.SIGHUP)
        until(b"RELOADING=1\nMONOTONIC_USEC=")
        until(b"READY=1")
        bridge.process.terminate()
        until(b"STOPPING=1")
        assert bridge.process.wait(20) == 0


def ask(bridge, protocol, *packets, replies):
    with socket.socket(type=socket.SOCK_DGRAM) as asker:
        asker.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        asker.settimeout(20)
        for packet in packets:
            asker.sendto(packet, ("127.0.0.1", bridge.ports[protocol]))
        return [asker.recv(2000) for _ in range(replies)]


def test_poll_replies_are_paged_as_xlights_needs(start_bridge):
    patch = one_chain(pixels=170 * 20, source={"protocol": "artnet", "universe": 250}, top={"name": "porch"})
    replies = ask(start_bridge(patch), "artnet", art_poll(), replies=20)
    assert [reply[18] * 256 + reply[19] * 16 + reply[190] % 16 for reply in replies] == list(range(250, 270))
    assert {reply[186] for reply in replies} == {0}  # QLC+ adds all of SwIn to the net and sub-net
    assert [reply[211] for reply in replies] == list(range(1, 21))
    assert {(len(r), r[8:16], r[26:44].rstrip(b"\0"), r[172:175]) for r in replies} == {
        (239, b"\0\x21\x7f\0\0\1\x36\x19", b"porch", b"\0\1\x80")
    }


def test_more_than_255_universes_are_listed_four_a_reply(start_bridge):
    bridge = start_bridge(one_chain(pixels=170 * 300, source={"protocol": "artnet", "universe": 0}))
    replies = ask(bridge, "artnet", art_poll(), replies=75)
    assert [r[18] * 256 + r[19] * 16 + r[190 + port] % 16 for r in replies for port in range(r[173])] == list(
        range(300)
    )


def test_a_targeted_poll_is_answered_only_for_its_range(start_bridge):
    bridge = start_bridge(one_chain("artnet", 170 * 9))
    replies = ask(bridge, "artnet", art_poll((100, 200)), art_poll((3, 4)), art_poll((9, 9)), replies=3)
    assert [reply[190] for reply in replies] == [3, 4, 9]


def test_ddp_queries_are_answered_as_xlights_reads_them(start_bridge):
    bridge = start_bridge(one_chain("ddp", 2000))
    status, config, unknown = ask(bridge, "ddp", ddp_query(251), ddp_query(250), ddp_query(7), replies=3)
    assert (status[:4], status[-1], int.from_bytes(status[8:10])) == (b"\x45\0\0\xfb", 0, len(status) - 11)
    assert json.loads(status[10:-1])["status"]["man"] == "pixelbridge"
    assert json.loads(config[10:-1])["config"]["ports"] == [{"port": 0, "ts": "0", "l": "2000", "ss": 0}]
    assert unknown == b"\x45\0\0\x07" + bytes(6)


def test_replies_are_rationed():
    allowance, sent = Allowance(), 0
    for n in range(100_000):
        if allowance.grants(f"asker {n % 500}", n / 10_000):
            allowance.spend(100)
            sent += 100
    assert 4000 < sent <= 10 * 500 + 1100
    assert sum(allowance.grants("one", 100.5) for _ in range(100)) == 5


def test_nothing_on_the_network_changes_the_patch(start_bridge):
    with DdpSink() as sink:
        bridge = start_bridge(on(sink, one_chain(source=[{"protocol": "artnet", "universe": 1}, {"protocol": "ddp"}])))
        art_address = b"Art-Net\0\x00\x60\x00\x0e\x85\x01" + b"evil".ljust(82, b"\0") + b"\x87" * 9 + b"\xff\x90"
        bridge.send("artnet", art_address, art_dmx(1, b"abc"))
        bridge.send("ddp", ddp(0, b'{"config":{"ports":[]}}', target=250), *frame("ddp", b"def"))
        sink.wait_for(b"abc")
        assert ask(bridge, "artnet", art_poll(), replies=1)[0][26:38] == b"pixelbridge\0"


def test_the_reload_command_tells_how_it_went(start_bridge):
    bridge = start_bridge(one_chain())
    bridge.write(one_chain(pixels=5))
    assert pixelbridge("reload", bridge.path).returncode == 0 and bridge.status()["chains"][0]["pixels"] == 5
    with DdpSink() as squatter:
        bridge.write(one_chain(top={"inputs": {"sacn": {"port": squatter.output["port"]}}}))
        refused = pixelbridge("reload", bridge.process.pid)
    assert refused.returncode == 2 and "is in use" in refused.stderr
    assert pixelbridge("reload", bridge.path.with_name("other.yaml")).returncode == 1


def test_a_bad_patch_at_start_gives_way_to_the_last_good_one(start_bridge, tmp_path):
    arguments = ["--last-good", tmp_path / "good.yaml"]
    first = start_bridge(one_chain(), arguments=arguments)
    first.reload(one_chain(pixels=5))
    first.reload(one_chain(pixels="many"))
    first.stop()
    second = start_bridge(one_chain(pixels="many"), arguments=arguments)
    second.web_port = first.web_port
    assert second.status()["chains"][0]["pixels"] == 5 and "'many'" in second.findings()["patch_refused"]["message"]
    assert (tmp_path / "good.yaml").stat().st_mode & 0o777 == 0o600


def test_lines_carry_a_priority_only_on_their_way_to_the_journal(start_bridge):
    prefix = ["sh", "-c", 'JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/2) exec "$@"', "sh"]
    bridge = start_bridge(
        one_chain(top={"outputs": {"out": {"backend": "virtual"}, "x": {"backend": "spi"}}}), prefix=prefix
    )
    bridge.reload(one_chain(pixels="many"))
    bridge.wait_for_log("reload refused")
    assert {line.split()[0] for line in bridge.log.splitlines()} == {"<3>ERROR", "<4>WARNING", "<6>INFO"}
    assert pixelbridge("run", bridge.path, prefix=prefix).stderr.startswith("<3>")
    assert not pixelbridge("run", bridge.path, env={"JOURNAL_STREAM": "1:1"}).stderr.startswith("<")


@pytest.mark.parametrize(("first", "second"), [("0.0.0.0", "127.0.0.1"), ("127.0.0.1", "0.0.0.0")])
def test_a_second_bridge_cannot_take_the_data_of_one_on_another_bind(start_bridge, network, tmp_path, first, second):
    host = network.host(None)
    start_bridge(one_chain(top={"inputs": {"sacn": {"bind": first}}}), host=host)
    (tmp_path / "p.yaml").write_text(as_text(one_chain(top={"inputs": {"sacn": {"bind": second}}})))
    result = pixelbridge("run", tmp_path / "p.yaml", prefix=host.prefix)
    assert result.returncode == 1 and "another pixelbridge" in result.stderr


def test_with_its_standard_streams_closed_it_runs_and_stops_cleanly(tmp_path):
    with DdpSink() as sink:
        bridge = LiveBridge(on(sink, one_chain("ddp")), tmp_path, prefix=["sh", "-c", 'exec "$@" <&- >&- 2>&-', "sh"])
        try:
            sink.wait_for(b"abc", doing=lambda: bridge.send("ddp", ddp(0, b"abc")))
        finally:
            assert bridge.stop() == 0
        sink.wait_for(bytes(3))
