"""Songs as files: how they are found, and how they come and go."""

import signal
import socket
from urllib.parse import quote

import pytest

from bridge.player.folder import Folder, song_among
from tests.support.live import wait_for
from tests.support.sequences import counting
from tests.support.simulation import one_chain

NOEL, NOEL_ON_A_MAC = "No\u00ebl", "Noe\u0308l"


@pytest.mark.parametrize(
    ("songs", "header", "found"),
    [
        (["Carol.mp3", "Bells.mp3"], r"C:\Users\me\Show\Bells.mp3", "Bells.mp3"),
        (["Carol.mp3", "Bells.mp3"], "/Users/me/Show/bells.MP3", "Bells.mp3"),
        (["Its Cold.mp3"], r"D:\It's Cold?.mp3", "Its Cold.mp3"),  # as FPP stores it
        (["Carol.mp3", "Bells.ogg"], "Bells.wav", "Bells.ogg"),
        ([f"{NOEL_ON_A_MAC}.mp3"], f"C:\\{NOEL}.mp3", f"{NOEL_ON_A_MAC}.mp3"),
        (["carol.wav"], "", "carol.wav"),
        (["Carol.m4a"], "Gone.mp3", "Carol.m4a"),
        (["Carol 2.mp3", "Bells.mp3"], "../../etc/passwd", None),
    ],
)
def test_a_song_is_found_by_the_header_and_then_by_the_name(songs, header, found):
    assert song_among(songs, "Carol.fseq", header) == found


def test_a_name_is_found_however_its_accent_is_stored_and_with_marks_that_windows_lacks(tmp_path):
    for name in (f"{NOEL_ON_A_MAC}.fseq", "Who? 8:00.fseq", ".hidden.mp3", "a.MP3", "notes.txt"):
        (tmp_path / name).touch()
    folder = Folder(tmp_path)
    assert folder.find(NOEL) == folder.find(NOEL_ON_A_MAC) == f"{NOEL_ON_A_MAC}.fseq"
    assert folder.find("who? 8:00") == "Who? 8:00.fseq" and folder.songs() == ["a.MP3"]


def test_songs_come_and_go_as_sequences_do(start_bridge):
    bridge = start_bridge(one_chain(top={"player": True}))
    shows = bridge.path.parent / "shows"

    def ask(method, name, body=None, query=""):
        return bridge.request(method, f"/api/files/{quote(name, safe='')}{query}", body)

    song = f"{NOEL_ON_A_MAC}.mp3"
    assert ask("PUT", song, b"first") == (200, {"file": song}) and ask("PUT", f"{NOEL}.MP3", b"other")[0] == 409
    assert ask("PUT", f"{NOEL}.mp3", b"second", "?overwrite=1") == (200, {"file": song})
    assert ask("PUT", f"{NOEL}.fseq", counting(1))[0] == 200
    listing = bridge.request("GET", "/api/files")[1]
    assert listing["songs"] == [{"name": song, "size": 6}] and len(listing["files"]) == 1
    assert ask("GET", f"{NOEL}.mp3") == (200, "second")
    for name, body, why in (
        ("Who?.mp3", b"a", "it has a '?'"),
        ("8:00.fseq", counting(1), "it has a ':'"),
        ("../a.mp3", b"a", "without a folder"),
        ("a.mp3", b"", "is empty"),
    ):
        status, reply = ask("PUT", name, body)
        assert status == 422 and why in reply["error"]
    (shows / "link.mp3").symlink_to(bridge.path)
    assert ask("GET", "link.mp3")[0] == 422
    assert [ask("DELETE", name)[0] for name in ("link.mp3", song, song)] == [200, 200, 404]
    assert [path.name for path in shows.iterdir()] == [f"{NOEL}.fseq"] and bridge.path.exists()


def test_a_kill_during_an_upload_leaves_nothing_after_the_next_start(start_bridge, tmp_path):
    shows = tmp_path / "shows"
    bridge = start_bridge(patch := one_chain(top={"player": {"folder": str(shows)}}))
    assert bridge.request("PUT", "/api/files/kept.mp3", b"a")[0] == 200
    with socket.create_connection(("127.0.0.1", bridge.web_port)) as upload:
        upload.sendall(b"PUT /api/files/a.mp3 HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 999\r\n\r\nabc")
        wait_for(lambda: len([*shows.iterdir()]) == 2)
        bridge.stop(signal.SIGKILL)
    (shows / ".take.fseq.new").touch()  # as a recording leaves it
    start_bridge(patch)
    assert [path.name for path in shows.iterdir()] == ["kept.mp3"]
