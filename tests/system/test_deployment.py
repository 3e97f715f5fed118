import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.hosts.container import descendants
from tests.hosts.debian import TOP, mirror, run
from tests.support import needs
from tests.support.live import DdpSink, on, wait_for
from tests.support.packets import ramp, sacn
from tests.support.simulation import as_text, one_chain


def test_shell_scripts_pass_shellcheck():
    needs.programs("shellcheck")
    assert run("shellcheck", TOP / "deploy/install.sh", TOP / ".ci/run") == ""


@pytest.mark.parametrize("pwm", [False, True])
def test_systemd_accepts_the_unit(tmp_path, pwm):
    needs.programs("systemd-analyze")
    unit = tmp_path / "pixelbridge.service"
    unit.write_text(
        (TOP / "deploy" / unit.name).read_text().replace("/opt/pixelbridge/bin/pixelbridge", sys.executable)
    )
    if pwm:
        (tmp_path / "pixelbridge.service.d").mkdir()
        shutil.copy(TOP / "deploy/pwm.conf", tmp_path / "pixelbridge.service.d")
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_compose_files_use_the_host_network_and_are_never_privileged():
    base = yaml.safe_load((TOP / "docker/base.yaml").read_text())["services"]["pixelbridge"]
    assert (base["network_mode"], base["cap_drop"]) == ("host", ["ALL"])
    for name in ("demo", "dpi", "spi", "serial", "pwm"):
        service = yaml.safe_load((TOP / f"docker/compose.{name}.yaml").read_text())["services"]["pixelbridge"]
        assert service["extends"]["file"] == "base.yaml" and "privileged" not in service
        assert ("user" in service or "cap_add" in service) == (name == "pwm")


@pytest.mark.parametrize(
    ("config", "folder"),
    [("", TOP / "docker/config"), ("show", TOP / "show"), ("./show", TOP / "show"), ("/srv", "/srv")],
)
def test_compose_counts_config_from_where_the_commands_are_run(config, folder):
    needs.module("compose")
    for name in ("dpi", "spi", "serial", "pwm"):
        command = [Path(sys.executable).with_name("docker-compose"), "-f", f"docker/compose.{name}.yaml", "config"]
        model = yaml.safe_load(
            run(*command, cwd=TOP, env=os.environ | {"CONFIG": config, "SPI_GID": "989", "VIDEO_GID": "44"})
        )
        mounts = model["services"]["pixelbridge"]["volumes"]
        assert [(m["type"], m["source"]) for m in mounts if m["target"] == "/config"] == [("bind", str(folder))]


def test_the_sound_file_adds_to_another_and_takes_nothing_from_it():
    needs.module("compose")
    files = ["-f", "docker/compose.serial.yaml", "-f", "docker/compose.sound.yaml"]
    model = yaml.safe_load(run(Path(sys.executable).with_name("docker-compose"), *files, "config", cwd=TOP))
    service = model["services"]["pixelbridge"]
    assert {"c 116:* rw", "c 188:* rw"} <= set(service["device_cgroup_rules"])
    assert {"20", "29"} <= set(service["group_add"]) and service["build"]["args"] == {"SOUND": "true"}


@pytest.fixture(scope="module")
def debian(tmp_path_factory):
    """A minimal Debian from this machine's own mirror, so that no registry is needed."""
    needs.root()
    needs.programs("buildah", "debootstrap")
    folder = tmp_path_factory.mktemp("image")
    run("debootstrap", "--variant=minbase", "--include=ca-certificates", "bookworm", folder / "root", mirror())
    # It trusts what this machine trusts, for networks that inspect TLS.
    shutil.copy("/etc/ssl/certs/ca-certificates.crt", folder / "root/etc/ssl/host.crt")
    (folder / "root/etc/pip.conf").write_text("[global]\ncert = /etc/ssl/host.crt\n")
    (folder / "root/etc/apt/apt.conf.d/50host").write_text('Acquire::https::CaInfo "/etc/ssl/host.crt";\n')
    shutil.rmtree(folder / "root/var/cache/apt/archives")
    buildah = [
        "env",
        "BUILDAH_ISOLATION=chroot",
        "buildah",
        "--root",
        folder / "store",
        "--runroot",
        folder / "run",
        "--storage-driver",
        "vfs",
    ]
    container = run(*buildah, "from", "scratch")
    run(*buildah, "add", "-q", container, folder / "root", "/")
    run(*buildah, "commit", "-q", container, "localhost/base")
    yield buildah
    shutil.rmtree(folder)


@pytest.mark.image
def test_the_image_lights_pixels_as_non_root_is_healthy_and_stops_cleanly(debian, network, tmp_path):
    options = [
        "--pull-never",
        "--format",
        "docker",
        "--build-arg",
        "BASE=localhost/base",
        "-t",
        "localhost/pixelbridge",
    ]
    run(*debian, "bud", *options, "-f", TOP / "docker/Dockerfile", TOP)
    config = json.loads(run(*debian, "inspect", "--type", "image", "localhost/pixelbridge"))["Docker"]["config"]
    container, host = run(*debian, "from", "--pull-never", "localhost/pixelbridge"), network.host("10.77.0.2")
    tmp_path.chmod(0o755)
    inside = [*host.prefix, *debian, "run", "--network", "host", "-v", f"{tmp_path}:/config", container, "--"]
    health = [*inside, *config["Healthcheck"]["Test"][1:]]
    assert subprocess.run(health, capture_output=True).returncode != 0
    with DdpSink(host) as sink, network.host("10.77.0.1").socket() as sender:
        (tmp_path / "patch.yaml").write_text(as_text(on(sink, one_chain(pixels=100))))
        with subprocess.Popen([*inside, *config["Entrypoint"], *config["Cmd"]]) as outer:
            try:
                sink.wait_for(ramp(300), doing=lambda: sender.sendto(sacn(1, ramp(300)), ("239.255.0.1", 5568)))
                wait_for(lambda: subprocess.run(health, capture_output=True).returncode == 0)
                (bridge,) = [
                    p for p in descendants(outer.pid) if Path(f"/proc/{p}/comm").read_text() == "pixelbridge\n"
                ]
                assert Path(f"/proc/{bridge}").stat().st_uid == 1000
                os.kill(bridge, 15)
                assert outer.wait(20) == 0
            finally:
                outer.kill()
        sink.wait_for(bytes(300))
    print(run(*debian, "images"))


@pytest.mark.image
def test_the_installer_is_idempotent_keeps_the_patch_and_uninstalls(debian):
    container = run(*debian, "from", "--pull-never", "localhost/base")

    def shell(script):
        return run(*debian, "run", "-v", f"{TOP}:/src:ro", container, "--", "sh", "-ec", script)

    shell("/src/deploy/install.sh --patch /src/configs/wled-usb.yaml; echo '# mine' >> /etc/pixelbridge/patch.yaml")
    shell("/src/deploy/install.sh --patch /src/configs/stage.yaml --pwm; /src/deploy/install.sh")
    assert "strip: 300 pixels" in shell(
        "su pixelbridge -s /bin/sh -c '/usr/local/bin/pixelbridge check /etc/pixelbridge/patch.yaml'"
    )
    shell("test -f /etc/systemd/system/*.service.d/pwm.conf; /opt/pixelbridge/bin/python -c 'import _rpi_ws281x'")
    shell("/src/deploy/install.sh --uninstall; /src/deploy/install.sh --uninstall")
    assert (
        shell("find /etc /opt /usr/local -name '*pixelbridge*'; tail -1 /etc/pixelbridge/patch.yaml")
        == "/etc/pixelbridge\n# mine"
    )
