"""xLights' Discover and FPP's ping, from another host; and port 80 without root."""

import json
import struct
from pathlib import Path

import pytest
import yaml

from tests.support import needs
from tests.support.packets import ddp_query
from tests.support.simulation import one_chain


def ping(subtype, kind):
    return (b"FPPD\4" + struct.pack("<H", 200) + bytes([2, subtype, kind])).ljust(207, b"\0")


def text(field):
    return field.partition(b"\0")[0].decode()


@pytest.mark.parametrize(
    ("patch", "channels"),
    [
        (one_chain(pixels=700, source={"protocol": "ddp", "channel": 301}), "300-2399"),
        (one_chain(pixels=700, top={"xlights": {}, "inputs": {"ddp": {"bind": "10.77.0.2"}}}), "0-2549"),
    ],
)
def test_discover_is_told_ddp_our_model_and_last_of_all_the_channel_count(network, start_bridge, patch, channels):
    start_bridge(patch | {"name": "Yard"}, host=network.host("10.77.0.2"))
    desk = network.host("10.77.0.1")
    with desk.socket() as xlights, desk.socket(32320) as fpp:
        xlights.sendto(ping(1, 0xC1), ("255.255.255.255", 32320))
        xlights.sendto(ddp_query(251), ("255.255.255.255", 4048))
        status = json.loads(xlights.recv(2000)[10:-1])["status"]
        xlights.sendto(ddp_query(250), ("10.77.0.2", 4048))
        config, reply = xlights.recv(2000), xlights.recv(2000)
        assert (status["man"], status["mod"], config[3]) == ("pixelbridge", "pixelbridge", 250)
        assert (len(reply), reply[:10], reply[14:19]) == (301, b"FPPD\4\x26\1\3\0\xc0", bytes([1, 10, 77, 0, 2]))
        assert (text(reply[19:84]), text(reply[125:166]), text(reply[166:])) == ("Yard", "pixelbridge", channels)
        for packet in (b"FPPD\4", ping(0, 0xC0), ping(0, 0x0D)):  # only FPP's own hourly word is answered
            xlights.sendto(packet, ("239.70.80.80", 32320))
        assert xlights.recv(2000) == reply and reply in (fpp.recv(2000) for _ in range(2))


def test_the_containers_entry_point_can_bind_port_80_and_a_plain_user_is_told_how(network, start_bridge):
    needs.programs("setpriv")
    service = yaml.safe_load((Path(__file__).parents[2] / "docker/compose.xlights.yaml").read_text())
    entry = service["services"]["pixelbridge"]["entrypoint"][:-1]
    # The test's own files are root's, so this user may read them all the same.
    entry = [word.replace("+net_bind_service", "+net_bind_service,+dac_override") for word in entry]
    for prefix, words in (
        (["setpriv", "--no-new-privs", *entry], "xLights can upload to port 80"),
        ([word.replace("+net_bind_service,", "") for word in entry], "ip_unprivileged_port_start"),
    ):
        host = network.host(None)
        host.prefix = [*host.prefix, *prefix]
        bridge = start_bridge(one_chain(top={"xlights": {}}), host=host)
        assert words in bridge.log and Path(f"/proc/{bridge.process.pid}/status").read_text().count("Uid:\t1000") == 1
