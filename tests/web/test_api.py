import asyncio
import contextlib
import socket

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.live import DdpSink, on, wait_for
from tests.support.packets import ddp, frame, ramp, sacn
from tests.support.simulation import one_chain

TEST = {"chain": "strip", "pattern": "solid", "colour": "#010203"}


def test_a_trace_follows_a_pixel_that_straddles_two_universes(start_bridge):
    source = {"protocol": "sacn", "universe": 1, "channel": 511, "universe_size": 512}
    bridge = start_bridge(
        one_chain(pixels=2, source=source, reverse=True, chip="ws2812b", brightness=0.5, max_amps=0.0115)
    )
    bridge.send("sacn", sacn(1, bytes(510) + bytes([200, 100]), name="desk"), sacn(2, [180, 0, 0, 0], name="desk"))
    trace = wait_for(
        lambda: (t := bridge.request("GET", "/api/trace?chain=strip&pixel=2")[1])["raw"] == [200, 100, 180] and t
    )
    assert [(c["universe"], c["channel"], c["sender"]["name"]) for c in trace["channels"]] == [
        (1, 511, "desk"),
        (1, 512, "desk"),
        (2, 1, "desk"),
    ]
    # 240 levels draw 18.8 mA, and 9.5 mA is left above rest.
    assert (trace["corrected"], trace["limited"], trace["wire"]) == ([100, 50, 90], [50, 25, 45], [25, 50, 45])
    assert (trace["output"], trace["byte_offset"], trace["order"]) == ("out", 3, "GRB")


def test_a_test_pattern_overrides_and_ends(start_bridge):
    with DdpSink() as sink:
        bridge = start_bridge(on(sink, one_chain("ddp")))
        bridge.send("ddp", ddp(0, b"abc"))
        assert bridge.request("POST", "/api/test", TEST | {"seconds": 1})[0] == 200
        wait_for(lambda: b"\1\2\3" in sink.frames and sink.frames[-1] == b"abc")


def test_metrics_parse_and_keep_names_as_text(start_bridge):
    name = 'a"}\\ b'
    bridge = start_bridge(one_chain(output=name, top={"outputs": {name: {"backend": "virtual"}}}))
    bridge.send("sacn", b"junk", sacn(1, b"abc", name="unique sender"))

    def samples():
        text = bridge.request("GET", "/metrics")[1]
        assert "unique sender" not in text
        return {
            (s.name, *s.labels.values()): s.value
            for family in text_string_to_metric_families(text)
            for s in family.samples
        }

    wait_for(lambda: samples()["pixelbridge_packets_total", "sacn"] == 2)
    assert samples()["pixelbridge_packets_malformed_total", "sacn", "too_short"] == 1
    assert samples()["pixelbridge_output_up", name] == 1
    assert bridge.request("GET", "/healthz") == (200, "ok\n")


def test_saving_applies_keeps_the_previous_file_and_refuses_errors_and_stale_edits(start_bridge):
    bridge = start_bridge(one_chain())
    bridge.path.chmod(0o640)
    loaded = bridge.request("GET", "/api/patch")[1]
    status, reply = bridge.request("PUT", "/api/patch", loaded | {"text": bridge.text(one_chain(pixels="x"))})
    assert status == 422 and "chains[0].pixels: 'x' is not a whole number" in reply["problems"][0]["text"]
    assert bridge.path.read_text() == loaded["text"]
    edit = loaded | {"text": bridge.text(one_chain(pixels=9))}
    assert bridge.request("PUT", "/api/patch", edit)[0] == 200
    assert bridge.status()["chains"][0]["pixels"] == 9 and bridge.path.stat().st_mode & 0o777 == 0o640
    assert bridge.path.with_name("patch.yaml.bak").read_text() == loaded["text"]
    assert bridge.request("PUT", "/api/patch", loaded)[0] == 409
    assert bridge.path.read_text() == edit["text"]


def test_a_saved_patch_that_cannot_run_is_taken_back(start_bridge):
    with DdpSink() as squatter:
        bridge = start_bridge(one_chain())
        loaded = bridge.request("GET", "/api/patch")[1]
        text = bridge.text(one_chain(top={"inputs": {"sacn": {"port": squatter.output["port"]}}}))
        assert bridge.request("PUT", "/api/patch", loaded | {"text": text})[0] == 422
        assert bridge.path.read_text() == loaded["text"]


def test_other_websites_can_neither_read_nor_change(start_bridge):
    bridge = start_bridge(one_chain(top={"web": {"hosts": ["Lights.example"]}}))
    upgrade = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec_WebSocket_Version": "13",
        "Sec_WebSocket_Key": "A" * 22 + "==",
    }
    foreign = [
        {"Host": "evil.example"}, {"Host": "127.0.0.1.evil.example"}, {"Host": "["}, {"Origin": "http://evil.example"},
        {"Origin": "null"}, {"Origin": "http://127.0.0.1:1"}, {"Sec_Fetch_Site": "cross-site"},
    ]  # fmt: skip
    for headers in foreign:
        for path in ("/api/status", "/api/patch", "/metrics"):
            assert bridge.request("GET", path, **headers)[0] == 403
        assert bridge.request("GET", "/api/preview", **upgrade, **headers)[0] == 403
        assert bridge.request("POST", "/api/test", TEST, **headers)[0] == 403
    assert bridge.request("POST", "/api/test", TEST, Content_Type="text/plain")[0] == 415
    assert bridge.request("GET", "/static/..%2fapi.py")[0] == 404
    assert bridge.request("GET", "/api/status", Host="lights.example", Origin="http://lights.example")[0] == 200


def test_a_token_guards_changes_and_the_patch_text(start_bridge):
    bridge = start_bridge(one_chain(top={"web": {"token": "long enough".replace(" ", "-")}}))
    for method, path in (("POST", "/api/test"), ("PUT", "/api/patch"), ("POST", "/api/check"), ("GET", "/api/patch")):
        for headers in ({}, {"Authorization": "Bearer wrong\xff"}):
            assert bridge.request(method, path, TEST, **headers)[0] == 401
    assert bridge.request("POST", "/api/test", TEST, Authorization="Bearer long-enough")[0] == 200
    assert "long-enough" not in bridge.log + str(bridge.status())


def test_off_loopback_a_token_is_made_up_and_its_link_logged(start_bridge, network):
    bridge = start_bridge(one_chain(top={"web": {"bind": "0.0.0.0"}}), host=network.host("10.77.0.2"))
    token = bridge.log.partition("http://10.77.0.2:8080/#token=")[2].split()[0]
    assert bridge.request("POST", "/api/test", TEST)[0] == 401
    assert bridge.request("POST", "/api/test", TEST, Authorization=f"Bearer {token}")[0] == 200


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"{", 400),
        (b"[" * 100_000, 400),
        (TEST | {"seconds": 1e9}, 400),
        (TEST | {"pattern": "x"}, 400),
        (TEST | {"chain": "x"}, 404),
        (b" " * 2_700_000, 413),
    ],
    ids=["cut", "deep", "endless", "pattern", "chain", "large"],
)
def test_a_bad_request_is_refused(start_bridge, body, status):
    assert start_bridge(one_chain()).request("POST", "/api/test", body)[0] == status


def test_viewers_and_connections_are_capped_and_stuck_ones_stop_nothing(start_bridge):
    async def crowd():
        async with aiohttp.ClientSession(f"http://127.0.0.1:{bridge.web_port}") as session:
            viewers = [await session.ws_connect("/api/preview") for _ in range(16)]
            with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
                await session.ws_connect("/api/preview")
            await viewers[0].send_json([0])
            assert await viewers[0].receive_bytes() == b"\0\0\0\0\x30\x75\0\0" + bytes(30_000)
            for viewer in viewers:  # they ask, and never read
                for _ in range(100):
                    await viewer.send_json([0] * 8)
            with contextlib.ExitStack() as stack:
                idle = [
                    stack.enter_context(socket.create_connection(("127.0.0.1", bridge.web_port), 20)) for _ in range(90)
                ]
                bridge.send("ddp", *frame("ddp", ramp(30_000)))
                sink.wait_for(ramp(30_000))
                assert bridge.status()["outputs"][0]["state"] == "up"
                with contextlib.suppress(ConnectionResetError):
                    assert idle[0].recv(1) == b""

    with DdpSink() as sink:
        bridge = start_bridge(on(sink, one_chain("ddp", 10_000)))
        asyncio.run(crowd())
