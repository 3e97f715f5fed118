import itertools
import json
import shutil
import threading
import urllib.request

import pytest

from tests.support import needs
from tests.support.live import DdpSink, free_port, on, wait_for
from tests.support.packets import ddp, sacn
from tests.support.simulation import one_chain

LEVELS = bytes([255, 0, 0, 0, 255, 0, 0, 0, 255, 9, 9, 9])
HOSTILE = "<img src=x onerror=document.title=1>"


@pytest.fixture(scope="module")
def browser():
    needs.programs("chromium")
    with needs.module("playwright.sync_api").sync_playwright() as playwright:
        loopback_only = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=[loopback_only, "--no-proxy-server"]
        )


@pytest.fixture
def show(browser, start_bridge):
    """A phone with the page open, on a bridge whose 2 x 2 serpentine matrix is being sent to."""
    with DdpSink() as sink, browser.new_context(viewport={"width": 375, "height": 700}, has_touch=True) as phone:
        patch = one_chain(matrix={"width": 2, "height": 2, "serpentine": True}, top={"web": {"token": "open-sesame"}})
        bridge, page, errors, done = start_bridge(on(sink, patch)), phone.new_page(), [], threading.Event()

        def send():
            for n in itertools.takewhile(lambda _: not done.wait(0.05), itertools.count()):
                bridge.send("sacn", sacn(1, LEVELS, n, name=HOSTILE))

        sender = threading.Thread(target=send)
        sender.start()
        page.on("pageerror", errors.append)
        page.on("request", lambda request: request.url.startswith("http://127.0.0.1") or errors.append(request.url))
        page.goto(f"http://127.0.0.1:{bridge.web_port}/#token=open-sesame")
        page.get_by_text("all well").wait_for()
        yield page, bridge, sink
        done.set()
        sender.join()
        assert errors == []


def test_a_matrix_is_drawn_as_a_matrix_and_a_tap_traces_a_pixel(show):
    page, _, _ = show
    cells = """c => [[1, 1], [3, 1], [1, 3], [3, 3]].flatMap(([x, y]) =>
        [...c.getContext("2d").getImageData(c.width * x / 4, c.height * y / 4, 1, 1).data].slice(0, 3))"""
    wait_for(lambda: bytes(page.locator("canvas").evaluate(cells)) == LEVELS)
    box = page.locator("canvas").bounding_box()
    page.locator("canvas").tap(position={"x": box["width"] / 4, "y": box["height"] * 3 / 4})
    page.get_by_text("strip, pixel 4").wait_for()
    assert "sACN universe 1, channels 7, 8, 9" in page.locator("#trace").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_senders_name_is_shown_as_text(show):
    page, _, _ = show
    assert HOSTILE in page.locator("#sources").inner_text() and page.locator("img").count() == 0


def test_the_colour_order_test_overrides_visibly_and_names_the_order(show):
    page, _, sink = show
    page.get_by_role("button", name="Test").tap()
    page.get_by_role("button", name="Colour order").tap()
    page.get_by_text("Test pattern overrides the input").wait_for()
    sink.wait_for(bytes([255, 0, 0, 0, 255, 0, 0, 255, 0, 0, 0, 255]))
    for choice, seen in zip(page.locator("select").all(), "GRB", strict=True):
        choice.select_option(seen)
    assert page.locator(".answer").inner_text() == "Set order: GRB on this chain."
    page.get_by_role("button", name="Stop").tap()
    sink.wait_for(LEVELS[:6] + LEVELS[9:] + LEVELS[6:9])


def test_an_edit_shows_checks_errors_then_applies_and_its_finding_leads_to_the_line(show):
    page, bridge, _ = show
    page.get_by_text("Edit the patch").tap()
    text = wait_for(page.locator("#text").input_value)
    page.locator("#text").fill(text.replace('"chip"', '"chp"'))
    page.get_by_role("button", name="Save and apply").tap()
    page.get_by_text("unknown key 'chp'; did you mean 'chip'?").wait_for()
    page.locator("#text").fill(text.replace('"universe": 1', '"universe": 2'))
    page.get_by_role("button", name="Save and apply").tap()
    page.get_by_text("Saved and running").wait_for()
    page.locator(".finding", has_text="off by one").get_by_role("button").tap()
    assert (
        page.locator("#text").evaluate("t => t.value.slice(t.selectionStart, t.selectionEnd)").strip()
        == '"universe": 2'
    )
    assert '"universe": 2' in bridge.path.read_text()


def test_without_the_link_a_change_asks_for_the_token(show):
    page, _, sink = show
    page.evaluate("localStorage.clear()")
    page.get_by_role("button", name="Test").tap()
    page.get_by_role("button", name="Solid").tap()
    page.get_by_label("Token").fill("open-sesame")
    page.get_by_role("button", name="Unlock").tap()
    sink.wait_for(b"\x80" * 12)


def test_an_upload_is_listed_as_text_and_applied_with_a_tap(show):
    page, bridge, sink = show
    port = free_port()
    top = {"web": {"token": "open-sesame"}, "xlights": {"bind": "127.0.0.1", "port": port}}
    bridge.reload(on(sink, one_chain(top=top)))
    bridge.wait_for_log("xLights can upload")
    strings = [{"description": HOSTILE, "startChannel": 0, "pixelCount": 2}]
    body = json.dumps({"channelOutputs": [{"outputs": [{"portNumber": 0, "virtualStrings": strings}]}]})
    url = f"http://127.0.0.1:{port}/api/channel/output/co-pixelStrings"
    with page.context.new_page() as other:  # not even from the port's own origin
        other.goto(f"http://127.0.0.1:{port}/")
        post = "([url, body]) => fetch(url, {method: 'POST', body, headers: {'Content-Type': 'application/json'}})"
        assert other.evaluate(post + ".then(reply => reply.status)", [url, body]) == 403
    page.get_by_text("it came from a web browser").wait_for()
    request = urllib.request.Request(url, body.encode(), {"Content-Type": "application/json"})
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()
    page.locator("#upload").get_by_text(f"{HOSTILE}: 2 pixels from DDP").wait_for()
    page.get_by_role("button", name="Apply", exact=True).tap()
    sink.wait_for(b"abcdef", doing=lambda: bridge.send("ddp", ddp(0, b"abcdef")))
