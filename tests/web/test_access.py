"""Who is trusted, where the token may be seen, and what a save leaves behind."""

import socket
import subprocess
import sys

import pytest

from bridge.engine.plan import plan_from_text
from bridge.patch import PatchError
from bridge.web.patch_file import Save, revision
from tests.support import needs
from tests.support.live import DdpSink, free_port, wait_for
from tests.support.simulation import one_chain

TEST = {"chain": "strip", "pattern": "solid"}
RIG = "outputs: {out: {backend: virtual}}\nchains: [{name: a, output: out, pixels: 1, source: {protocol: ddp}}]\n"


def test_only_a_request_from_this_machine_to_a_loopback_name_is_trusted(start_bridge):
    bridge = start_bridge(one_chain(top={"web": {"hosts": ["lights.example"]}}))
    token = bridge.log.partition("#token=")[2].split()[0]
    for host in ("localhost", "LOCALHOST:8080", "127.0.0.1:1", "[::1]:8080"):
        assert bridge.request("POST", "/api/test", TEST, Host=host)[0] == 200
    proxied = [
        *({"Host": host} for host in ("lights.example", "192.168.1.5", "0.0.0.0")),
        *({name: "192.168.1.9"} for name in ("X-Forwarded-For", "X-Real-IP", "Forwarded", "Via")),
    ]
    for headers in proxied:
        assert [bridge.request(method, "/api/patch", TEST, **headers)[0] for method in ("GET", "PUT")] == [401] * 2
        assert bridge.request("GET", "/api/status", **headers)[0] == 200
        assert bridge.request("POST", "/api/test", TEST, Authorization=f"Bearer {token}", **headers)[0] == 200
    with socket.create_connection(("127.0.0.1", bridge.web_port), 20) as nginx:
        nginx.sendall(f"GET /api/patch HTTP/1.0\r\nHost: 127.0.0.1:{bridge.web_port}\r\n\r\n".encode())
        assert b" 401 " in nginx.recv(100)


@pytest.mark.parametrize(
    "typo",
    [
        "web: {bind: 0.0.0.0, token:SECRET}",
        "web: {bind: 0.0.0.0, token=SECRET}",
        "web: {bind: 0.0.0.0, token SECRET}",
        "web: {bind: 0.0.0.0, toekn:SECRET}",
        "web: {bind: 0.0.0.0 token:SECRET}",
        "web: {token: abc,SECRET}",
        "web: {token: {SECRET}}",
        "web: {token:SECRET, token:SECRET}",
        "web:\n  port: 8080\n    token:SECRET",
        "web:\n  token: *SECRET",
        "web:\n  token: !SECRET",
        "web:\n  token: SECRET SECRET",
        "web:\n  hosts: token:SECRET",
        "token:SECRET: 1",
        "inputs: {sacn: {token:SECRET}}",
    ],
)
def test_no_error_quotes_the_token(typo):
    with pytest.raises(PatchError) as refusal:
        plan_from_text(RIG + typo.replace("SECRET", "Xyzzy-Plugh42"))
    assert not any(word in str(refusal.value).lower() for word in ("xyzzy", "plugh"))
    assert all(problem.line >= 3 for problem in refusal.value.problems)


def test_a_typo_beside_the_token_is_still_explained():
    with pytest.raises(PatchError, match=r"web.prot: unknown key 'prot'; did you mean 'port'"):
        plan_from_text(RIG + "web: {token: Xyzzy-Plugh42, prot: 80}")
    with pytest.raises(PatchError, match=r"unknown key 'token:\.\.\.'; put a space after the colon"):
        plan_from_text(RIG + "web: {token:Xyzzy-Plugh42}")


def test_a_refused_reload_shows_the_token_neither_in_an_open_route_nor_in_the_log(start_bridge):
    bridge = start_bridge(one_chain())
    bridge.reload(RIG + "web: {token:Xyzzy-Plugh42}")
    assert bridge.findings()["patch_refused"]["line"] == 3
    assert "xyzzy" not in f"{bridge.status()}{bridge.request('GET', '/metrics')}{bridge.log}".lower()


def folder_of(bridge):
    return {p.name: (p.read_text(), p.stat().st_mode & 0o777) for p in bridge.path.parent.iterdir() if p.name != "log"}


def test_a_file_with_a_token_is_saved_private_and_a_refused_save_touches_nothing(start_bridge):
    bridge, auth = start_bridge(one_chain()), {"Authorization": "Bearer Xyzzy-Plugh42"}
    bridge.path.chmod(0o644)

    def save(**top):
        text = bridge.text(one_chain(top={"web": {"token": "Xyzzy-Plugh42"}, **top}))
        loaded = bridge.request("GET", "/api/patch", **auth)[1]
        return bridge.request("PUT", "/api/patch", loaded | {"text": text}, **auth)[0]

    assert save() == 200 and [folder_of(bridge)[name][1] for name in ("patch.yaml", "patch.yaml.bak")] == [0o600, 0o644]
    assert save(name="second") == 200
    before = folder_of(bridge)
    assert [mode for _, mode in before.values()] == [0o600] * 2
    with DdpSink() as squatter:
        assert save(inputs={"sacn": {"port": squatter.output["port"]}}) == 422
    assert save(web={"token": "Xyzzy-Plugh42", "bind": "192.0.2.1"}) == 422
    assert folder_of(bridge) == before and bridge.findings().get("patch_refused") is None


KILLED_SAVE = """
import os, sys, pathlib
from bridge.web.patch_file import Save, revision
path = pathlib.Path(sys.argv[1])
Save(path).draft("new", revision(path.read_text()))
os.kill(os.getpid(), 9)
"""


def test_what_a_killed_save_leaves_is_removed_at_the_next_start(start_bridge, tmp_path):
    first = start_bridge(one_chain())
    first.stop()
    before = folder_of(first)
    subprocess.run([sys.executable, "-c", KILLED_SAVE, first.path])
    assert len(folder_of(first)) == 3
    with subprocess.Popen([sys.executable, "-m", "bridge", "run", first.path.parent]) as second:
        try:
            # By names first, since a draft may go between being listed and being read.
            wait_for(lambda: {path.name for path in first.path.parent.iterdir()} == {*before, "log"})
            assert folder_of(first) == before
        finally:
            second.terminate()


@pytest.mark.parametrize(
    "mounts",
    ["", 'mount -o remount,bind,ro "$5"', 'mount --rbind "${5%/*}" "${5%/*}"; mount -o remount,bind,ro "${5%/*}"'],
    ids=["writable", "read-only", "in a read-only folder"],
)
def test_a_file_that_is_mounted_by_itself_is_saved_or_the_cause_is_named(start_bridge, mounts):
    needs.root()
    needs.programs("unshare", "mount")
    script = f'mount --bind "$5" "$5"\n{mounts}\nexec "$@"'
    bridge = start_bridge(one_chain(), prefix=["unshare", "-m", "sh", "-ec", script, "sh"])
    bridge.path.with_name("patch.yaml.bak").write_text("older")
    loaded, text = bridge.request("GET", "/api/patch")[1], bridge.text(one_chain(pixels=9))
    status, reply = bridge.request("PUT", "/api/patch", loaded | {"text": text})
    files = [content for _, (content, _) in sorted(folder_of(bridge).items())]
    if mounts:
        assert (status, files) == (500, [loaded["text"], "older"]) and "mount the folder, not the file" in reply[
            "error"
        ]
    else:
        assert (status, files) == (200, [text, loaded["text"]])
    assert bridge.status()["chains"][0]["pixels"] == (1 if mounts else 9)


def test_the_page_takes_its_port_when_it_comes_free(start_bridge):
    with socket.create_server(("127.0.0.1", free_port())) as squatter:
        bridge = start_bridge(one_chain(top={"web": {"port": (port := squatter.getsockname()[1])}}))
    bridge.wait_for_log(f"page at http://127.0.0.1:{port}/")
    assert bridge.log.count("no web page") == 1


@pytest.mark.parametrize("bind", ["0.0.0.0", "10.77.0.2"])
def test_when_the_network_comes_late_the_link_for_it_is_logged(start_bridge, network, bind):
    host = network.host(None)
    bridge = start_bridge(one_chain(top={"web": {"bind": bind}}), host=host)
    network.plug(host, "10.77.0.2")
    bridge.wait_for_log("page at http://10.77.0.2:8080/#token=")


def test_the_link_has_the_address_of_the_default_route(start_bridge, network):
    host = network.host(None)
    network.plug(host, "172.17.0.1", "docker0", lan="lan1")
    network.plug(host, "10.77.0.2")
    host.ip("route add default dev v0")
    assert "page at http://10.77.0.2:" in start_bridge(one_chain(top={"web": {"bind": "0.0.0.0"}}), host=host).log


def test_a_kept_backup_with_a_token_stays_private_beside_an_open_patch(tmp_path):
    path, with_token = tmp_path / "patch.yaml", RIG + "web: {token: Xyzzy-Plugh42}\n"
    path.write_text(with_token)
    path.chmod(0o644)
    for old, new, keep_backup in ((with_token, RIG, False), (RIG, RIG + "name: porch\n", True)):
        save = Save(path, keep_backup)
        save.draft(new, revision(old))
        save.commit(revision(old))
    backup = tmp_path / "patch.yaml.bak"
    assert (backup.read_text(), backup.stat().st_mode & 0o777) == (with_token, 0o600)
    assert path.stat().st_mode & 0o777 == 0o644
