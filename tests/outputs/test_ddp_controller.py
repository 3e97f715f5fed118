import socket
import threading

import pytest

from bridge.engine.plan import plan_from_text
from bridge.outputs import lookup
from tests.support.live import DdpSink, wait_for
from tests.support.packets import ddp
from tests.support.simulation import as_text, one_chain


def aimed_at(host, port=4048, **keys):
    return one_chain("ddp", top={"outputs": {"out": {"backend": "ddp", "host": host, "port": port}}}, **keys)


def test_a_name_is_followed_to_its_new_address_and_a_slow_or_failed_look_up_holds_up_no_frame(monkeypatch):
    assert lookup.INTERVAL <= 10
    answers, asked, may_answer = ["127.0.0.1"], threading.Semaphore(0), threading.Event()

    def getaddrinfo(host, port, **_):
        asked.release()
        assert host == "wled.local" and may_answer.wait(20)
        if not answers:
            raise socket.gaierror
        return [(socket.AF_INET, socket.SOCK_DGRAM, 17, "", (address, port)) for address in answers]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    monkeypatch.setattr(lookup, "INTERVAL", 0.01)
    with DdpSink() as old, DdpSink(port=old.output["port"], address="127.0.0.2") as new:
        output = plan_from_text(as_text(aimed_at("wled.local", old.output["port"]))).outputs["out"]
        may_answer.set()
        output.open()
        answers.clear()
        assert all(asked.acquire(timeout=20) for _ in range(5))
        may_answer.clear()
        output.write(b"abc")
        old.wait_for(b"abc")
        answers.append("127.0.0.2")
        may_answer.set()
        new.wait_for(b"def", doing=lambda: output.write(b"def"))
        output.close()
    wait_for(lambda: "wled.local" not in [thread.name for thread in threading.enumerate()])


@pytest.mark.parametrize("pixels", [1, 30_000], ids=["on the loop", "on a thread"])
def test_a_controller_that_is_off_is_reported_once_and_lights_when_it_comes(start_bridge, network, pixels):
    host = network.host("10.77.0.2")
    host.ip("ntable change name arp_cache dev v0 retrans 100")  # ARP gives up after three of these
    bridge = start_bridge(aimed_at("10.77.0.9", pixels=pixels), host=host)
    assert "10.77.0.9 is unreachable" in wait_for(lambda: bridge.findings().get("output_down"))["message"]
    with DdpSink(network.host("10.77.0.9"), 4048, "10.77.0.9") as sink, host.socket() as sender:
        sender.sendto(ddp(0, b"abc"), ("127.0.0.1", 4048))
        sink.wait_for(b"abc".ljust(3 * pixels, b"\0"))
        if pixels == 1:
            wait_for(lambda: bridge.status()["outputs"][0]["state"] == "up")
    assert bridge.log.count("ERROR") == 1


def test_rgb_and_rgbw_on_one_output_are_warned_of_and_the_advice_works():
    patch = aimed_at("127.0.0.1")
    patch["chains"].append(patch["chains"][0] | {"name": "white", "chip": "sk6812-rgbw"})
    (warning,) = plan_from_text(as_text(patch)).warnings
    assert "WLED" in warning.message and warning.key == "chains[1].output"
    patch["chains"][0] |= {"chip": "sk6812-rgbw", "white": "none"}
    assert plan_from_text(as_text(patch)).warnings == ()
