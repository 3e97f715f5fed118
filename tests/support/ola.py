import shutil

PLUGINS = (
    "artnet", "dummy", "e131", "espnet", "ftdidmx", "gpio", "karate", "kinet", "milinst", "opc", "opendmx", "osc",
    "pathport", "renard", "sandnet", "shownet", "spi", "stageprofi", "uartdmx", "usbdmx", "usbserial",
)  # fmt: skip


def command(folder, plugin, *settings):
    """Starts olad with one plugin, on the interface v0. It broadcasts: run it only in a private namespace."""
    for name in PLUGINS:
        lines = ["enabled = true", "ip = v0", *settings] if name == plugin else ["enabled = false"]
        (folder / f"ola-{name}.conf").write_text("\n".join(lines) + "\n")
    for path in (folder, *folder.iterdir()):
        shutil.chown(path, "olad")
    not_as_root = ["setpriv", "--reuid", "olad", "--regid", "nogroup", "--clear-groups"]
    return [*not_as_root, "olad", "-c", folder, "--no-http", "--no-register-with-dns-sd"]
