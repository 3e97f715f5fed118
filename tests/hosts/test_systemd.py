"""`make systemd-test`: the installer and the unit under real systemd. The tests are one machine's life, in order."""

import http.client
import itertools
import json
import re
import shutil

import pytest

from tests.hosts import debian
from tests.hosts.container import Container
from tests.support.live import DdpSink, on, wait_for
from tests.support.netns import Network
from tests.support.packets import sacn
from tests.support.simulation import as_text, one_chain

pytestmark = pytest.mark.host

PATCH = "/etc/pixelbridge/patch.yaml"
PI, PHONE = "10.77.0.2", "10.77.0.1"
numbers = itertools.count()


class Pi(Container):
    def write(self, patch, name=PATCH):
        (self.root / name.lstrip("/")).write_text(as_text(on(self.sink, patch)))

    def unit(self, key):
        return self.run(f"systemctl show --value -p {key} pixelbridge")

    def journal(self, *options):
        return self.run(f"journalctl --boot --unit pixelbridge --output cat {' '.join(options)}")

    def lights(self, pixels=1):
        levels = bytes([1 + next(numbers) % 200]) * 3 * pixels
        with self.host.socket() as sock:
            self.sink.wait_for(levels, doing=lambda: sock.sendto(sacn(1, levels, next(numbers)), ("127.0.0.1", 5568)))
        return True

    def reboot(self):
        self.power_off()
        self.boot()


@pytest.fixture(scope="module")
def lan():
    with Network() as network:
        yield network


@pytest.fixture(scope="module")
def pi(lan, tmp_path_factory):
    root = debian.root("systemd", (*debian.SYSTEMD, "nginx-light"), tmp_path_factory.mktemp("systemd") / "root")
    debian.provide(root)
    pi = Pi(root, lan.host(None))
    with DdpSink(pi.host) as pi.sink:
        pi.boot()
        yield pi
        pi.power_off()
    shutil.rmtree(root)


def test_the_installer_starts_the_service_on_a_machine_without_udev(pi):
    pi.write(one_chain(top={"web": {"token": "Xyzzy-Plugh42"}}), "/root/mine.yaml")
    assert "pixelbridge is running" in pi.run("! command -v udevadm; /src/deploy/install.sh --patch /root/mine.yaml")
    assert pi.lights() and pi.run(f"ps -o user:20= -p {pi.unit('MainPID')}") == "pixelbridge"
    assert "audio" in pi.run(f"ps -o supgrp:200= -p {pi.unit('MainPID')}").split(",")
    assert "sudo apt install gcc" in pi.attempt(f"pixelbridge doctor {PATCH}").stdout  # this machine has no compiler
    assert pi.attempt(f"setpriv --reuid nobody --regid nogroup --clear-groups cat {PATCH}").returncode == 1
    assert pi.attempt("setpriv --reuid nobody pixelbridge reload " + PATCH).stderr.endswith("use sudo\n")


def test_a_reload_succeeds_or_fails_with_the_patch_and_errors_have_their_priority(pi):
    pid = pi.unit("MainPID")
    pi.write(one_chain(pixels=2))
    pi.run("systemctl reload pixelbridge")
    assert pi.lights(2)
    pi.write(one_chain(pixels="many"))
    assert pi.attempt("systemctl reload pixelbridge").returncode == 1
    assert pi.lights(2) and pi.unit("MainPID") == pid
    errors = wait_for(lambda: pi.journal("--priority", "err"))
    assert "'many' is not a whole number" in errors and "ready" not in errors


def test_the_service_can_take_uploads_on_port_80(pi):
    before = pi.run(f"cat {PATCH}")
    pi.write(one_chain(pixels=2, top={"xlights": {"bind": "127.0.0.2"}}))
    pi.run("systemctl stop nginx || true; systemctl reload pixelbridge")
    wait_for(lambda: "xLights can upload to port 80" in pi.journal())
    pi.write(one_chain(pixels=2))
    pi.run("systemctl reload pixelbridge")
    (pi.root / PATCH.lstrip("/")).write_text(before)


def test_the_next_boot_runs_the_last_good_patch_and_notes_the_boot_settings(pi):
    pi.run("mkdir -p /boot/firmware; echo dtparam=audio=on > /boot/firmware/config.txt")
    pi.run("echo rootwait > /boot/firmware/cmdline.txt")
    pi.reboot()
    assert pi.lights(2) and "starting with the last one that ran" in pi.journal("--priority", "err")
    assert pi.run("cat /run/pixelbridge-boot/config.txt") == "dtparam=audio=on"
    assert pi.run("cat /run/pixelbridge-boot/cmdline.txt") == "rootwait"
    pi.write(one_chain())
    pi.run("systemctl reload pixelbridge")


def test_the_watchdog_restarts_a_stuck_loop(pi):
    pid = pi.unit("MainPID")
    pi.run(f"kill -STOP {pid}")
    wait_for(lambda: "Watchdog timeout" in pi.journal())
    wait_for(lambda: pi.unit("MainPID") not in (pid, "0"))
    assert pi.lights()


def test_an_upgrade_that_does_not_build_leaves_the_show_running(pi):
    pid = pi.unit("MainPID")
    result = pi.attempt(
        "cp -r /src /tmp/a; sed -i 's/\"ifaddr>=/\"ifaddr>=99/' /tmp/a/pyproject.toml; /tmp/a/deploy/install.sh"
    )
    assert result.returncode and "untouched" in result.stderr and pi.unit("MainPID") == pid
    assert pi.run("ls /opt/pixelbridge-releases | wc -l") == "1"


def test_an_upgrade_that_does_not_become_ready_is_taken_back_also_to_a_release_that_was_installed_in_place(pi):
    pi.run("""
        systemctl stop pixelbridge
        release=$(readlink /opt/pixelbridge); rm /opt/pixelbridge; mv $release /opt/pixelbridge
        sed -i "1s|$release|/opt/pixelbridge|" /opt/pixelbridge/bin/pixelbridge
        systemctl start pixelbridge
        cp -r /src /tmp/b; echo '# new' >> /tmp/b/deploy/pixelbridge.service
        sed -i 's/^    bridge = Bridge(path)/    raise RuntimeError("spoilt")/' /tmp/b/bridge/cli/run.py
    """)
    result = pi.attempt("/tmp/b/deploy/install.sh")
    assert result.returncode == 1 and "spoilt" in result.stderr and "the previous release is back" in result.stderr
    assert pi.lights() and "# new" not in pi.run("systemctl cat pixelbridge")


def test_a_good_upgrade_keeps_the_patch_and_makes_the_boot_settings_when_told_to(pi):
    patch = one_chain(output="o{n}", repeat={"count": 2, "source": "same"})
    text = as_text(patch | {"outputs": {"o1": pi.sink.output, "o2": {"backend": "spi"}}})
    (pi.root / PATCH[1:]).write_text(text)
    as_a_pi = "echo 'Model : Raspberry Pi 4 Model B' > /tmp/cpuinfo; mount --bind /tmp/cpuinfo /proc/cpuinfo"
    assert "Now run: sudo reboot" in pi.run(f'unshare --mount sh -ec "{as_a_pi}; /src/deploy/install.sh --fix"')
    assert "core_freq_min=500" in pi.run("cat /boot/firmware/config.txt")
    assert pi.lights() and pi.run(f"cat {PATCH}") == text and pi.run("ls /opt/pixelbridge-releases | wc -l") == "1"


def test_a_patch_that_is_linked_into_a_home_folder_is_explained_by_doctor_and_the_service(pi):
    pi.run(f"mkdir /home/pi; mv {PATCH} /home/pi/show.yaml; ln -s /home/pi/show.yaml {PATCH}")
    assert "(ProtectHome)" in pi.attempt(f"pixelbridge doctor {PATCH}").stdout
    assert pi.attempt("systemctl reload pixelbridge").returncode == 1
    wait_for(lambda: "neither home folders" in pi.journal())
    pi.run(f"mv /home/pi/show.yaml {PATCH}")


def test_a_network_that_comes_after_boot_gets_multicast_and_the_page(pi, lan):
    pi.write(one_chain(top={"web": {"bind": PI}}))
    pi.reboot()
    assert "no web page" in pi.journal()
    lan.plug(pi.host, PI)
    pi.phone = lan.host(PHONE)
    with pi.phone.socket() as sock:
        pi.sink.wait_for(
            b"abc", doing=lambda: sock.sendto(sacn(1, b"abc", next(numbers), cid=2), ("239.255.0.1", 5568))
        )
    wait_for(lambda: f"page at http://{PI}:8080/#token=" in pi.journal())
    assert ask(pi, "GET", "/healthz", port=8080)[0] == 200


def ask(pi, method, path, body=None, port=80, **headers):
    with pi.phone.entered():
        connection = http.client.HTTPConnection(PI, port, timeout=20)
        connection.connect()
    connection.request(method, path, body and json.dumps(body), {"Content-Type": "application/json"} | headers)
    reply = connection.getresponse()
    return reply.status, reply.read() if reply.status != 101 else b""


def serve_through_nginx(pi, site):
    (pi.root / "etc/nginx/sites-available/default").write_text(site)
    pi.run("systemctl restart nginx")


def test_behind_nginx_a_change_needs_the_token_whatever_the_visitor_claims(pi):
    pi.write(one_chain(top={"web": {"hosts": ["lights.example"]}}))
    pi.run("systemctl reload pixelbridge")
    token = wait_for(lambda: re.findall(r"127.0.0.1:8080/#token=(\S+)", pi.journal()))[-1]
    documented = re.search("```nginx\n(.*?)```", (debian.TOP / "docs/web.md").read_text(), re.S)[1]
    plain = "server { listen 80; location / { proxy_pass http://127.0.0.1:8080; %s } }"
    for site in (plain % "", plain % "proxy_set_header Host $host;", documented):
        serve_through_nginx(pi, site)
        for name in (PI, "lights.example", "localhost", "127.0.0.1:8080"):
            assert ask(pi, "GET", "/api/patch", Host=name)[0] == 401
    browser = {"Host": "lights.example", "Origin": "http://lights.example", "Authorization": f"Bearer {token}"}
    loaded = json.loads(ask(pi, "GET", "/api/patch", **browser)[1])
    assert (
        ask(pi, "PUT", "/api/patch", loaded | {"text": loaded["text"] + "\n#" + "x" * 1_500_000}, **browser)[0] == 200
    )
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    assert ask(pi, "GET", "/api/preview", **browser, **upgrade, **{"Sec-WebSocket-Key": "A" * 22 + "=="})[0] == 101


def test_the_service_records_into_its_own_folder_and_plays_from_it(pi):
    pi.write(one_chain(top={"player": True}))
    pi.run("systemctl reload pixelbridge; pixelbridge record look --seconds 0.1; pixelbridge play look")
    pi.run("rm /var/lib/pixelbridge/shows/look.fseq")
    assert "recorded 'look.fseq'" in pi.journal()


def test_uninstalling_darkens_the_pixels_and_leaves_only_the_patch(pi):
    assert pi.lights()
    pi.run("touch /etc/udev/rules.d/61-pixelbridge-late.rules")  # as `doctor --fix` may have made it
    pi.run("/src/deploy/install.sh --uninstall; /src/deploy/install.sh --uninstall")
    pi.sink.wait_for(bytes(3))
    assert pi.run("find /etc /opt /usr/local /var/lib -name '*pixelbridge*'; ! id pixelbridge") == "/etc/pixelbridge"


def test_a_fresh_install_prints_a_link_to_set_up_which_can_write_the_patch(pi):
    link = re.search(rf"http://{PI}:8080/#token=(\S+)", pi.run("rm -r /etc/pixelbridge; /src/deploy/install.sh"))
    with pi.host.entered():
        connection = http.client.HTTPConnection(PI, 8080, timeout=20)
        connection.connect()
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {link[1]}"}
    answers = {"output": pi.sink.output, "pixels": 1}
    connection.request("POST", "/api/setup", json.dumps({"answers": answers, "finish": True}), headers)
    assert connection.getresponse().status == 200 and pi.lights() and "cannot be announced" not in pi.journal()
    connection.close()
