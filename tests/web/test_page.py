import json
import urllib.request

import pytest

from tests.support.browser import chromium, phone, shoot
from tests.support.live import DdpSink, free_port, on, repeating, wait_for
from tests.support.packets import ddp, frame, ramp, sacn
from tests.support.sequences import raw_fseq
from tests.support.simulation import one_chain

pytestmark = pytest.mark.browser

LEVELS = bytes([255, 0, 0, 0, 255, 0, 0, 0, 255, 9, 9, 9])
HOSTILE = "<img src=x onerror=document.title=1>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def show(browser, start_bridge):
    """A phone with the page open, on a bridge whose 2 x 2 serpentine matrix is being sent to."""
    with DdpSink() as sink:
        patch = one_chain(matrix={"width": 2, "height": 2, "serpentine": True}, top={"web": {"token": "open-sesame"}})
        bridge = start_bridge(on(sink, patch))
        link = f"http://127.0.0.1:{bridge.web_port}/#token=open-sesame"
        with sending(bridge, lambda n: [sacn(1, LEVELS, n, name=HOSTILE)]), phone(browser, link) as page:
            page.get_by_text("all well").wait_for()
            yield page, bridge, sink


def sending(bridge, packets):
    return repeating(lambda n: bridge.send("sacn", *packets(n)), 0.1)


def tap(page, name):
    page.get_by_role("button", name=name, exact=True).tap()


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
    for choice, seen in zip(page.locator(".order select").all(), "GRB", strict=True):
        choice.select_option(seen)
    assert page.locator(".answer").inner_text() == "Set order: GRB on this chain."
    shoot(page, "order")
    page.get_by_role("button", name="Stop").tap()
    sink.wait_for(wired := LEVELS[:6] + LEVELS[9:] + LEVELS[6:9])
    tap(page, "Mend")
    sink.wait_for(bytes(wired[at + place] for at in range(0, 12, 3) for place in (1, 0, 2)))


def test_an_edit_shows_checks_errors_then_applies_and_its_finding_leads_to_the_line(show):
    page, bridge, _ = show
    tap(page, "Patch")
    page.get_by_text("Edit the patch").tap()
    text = wait_for(page.locator("#text").input_value)
    page.locator("#text").fill(text.replace('"chip"', '"chp"'))
    page.get_by_role("button", name="Save and apply").tap()
    page.get_by_text("unknown key 'chp'; did you mean 'chip'?").wait_for()
    page.locator("#text").fill(text.replace('"universe": 1', '"universe": 2'))
    page.get_by_role("button", name="Save and apply").tap()
    page.get_by_text("Saved and running").wait_for()
    page.locator(".finding summary", has_text="off by one").tap()
    page.locator(".finding").get_by_role("button", name="Line").first.tap()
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


@pytest.mark.parametrize(("count", "scheme"), [(1, "light"), (48, "dark")])
def test_an_off_by_one_rig_is_mended_with_one_tap_and_one_more_undoes_it(browser, start_bridge, count, scheme):
    levels, patch = ramp(1020 * count), one_chain(pixels=340)
    sources = [{"protocol": "sacn", "universe": 1 + 2 * n} for n in range(count)]
    patch["chains"] = [patch["chains"][0] | {"name": f"arch {n}", "source": s} for n, s in enumerate(sources, 1)]
    with DdpSink() as sink:
        bridge = start_bridge(on(sink, patch))
        before, link = bridge.path.read_text(), f"http://127.0.0.1:{bridge.web_port}/"
        with sending(bridge, lambda n: frame("sacn", levels, n, 2)), phone(browser, link, color_scheme=scheme) as page:
            page.get_by_text("In the patch, universe 1 becomes 2").wait_for()
            assert page.locator(".finding").count() == 1 and "`" not in page.locator("main:visible").text_content()
            shoot(page, f"{count}-finding")
            tap(page, "Signal")
            page.get_by_text("not patched").wait_for()
            page.locator("figure").first.wait_for()
            shoot(page, f"{count}-signal")
            tap(page, f"Channels of sACN universe {2 * count + 1}")
            page.get_by_role("row").first.get_by_text(str(levels[-510]), exact=True).wait_for()
            shoot(page, f"{count}-channels")
            page.keyboard.press("Escape")
            tap(page, "Mend")
            sink.wait_for(levels)
            tap(page, "Patch")
            page.get_by_text("universe 2", exact=False).first.wait_for()
            shoot(page, f"{count}-patch")
            tap(page, "Undo")
            wait_for(lambda: bridge.path.read_text() == before)


def test_forms_add_change_reorder_and_remove_with_errors_beside_the_field(show):
    page, bridge, sink = show
    sheet = page.locator("#sheet")

    def fill(button, **values):
        tap(page, button)
        for label, value in values.items():
            field = sheet.get_by_label(label.replace("_", " "), exact=True).first
            field.evaluate("f => { for (let d = f; (d = d.parentElement.closest('details')); ) d.open = true }")
            field.select_option(value) if field.evaluate("f => f.tagName") == "SELECT" else field.fill(value)

    def save(then):
        tap(page, "Save")
        page.get_by_role("button", name=then, exact=True).wait_for()
        sheet.wait_for(state="hidden")

    tap(page, "Patch")
    fill("Add supply", Name="psu", Max_amps="3")
    save("Edit psu")
    fill("Add output", Name="spare", Backend="serial", Device="ttyUSB0")
    sheet.locator(".field", has_text="Device").get_by_text("give its full path").wait_for()
    shoot(page, "form-output")
    sheet.get_by_label("Backend").select_option("virtual")
    save("Edit spare")
    fill("Add chain", Name="tree", Output="spare", Pixels="1024", Protocol="sacn", Universe="9", Supply="psu")
    sheet.get_by_text("up to 32.3 frames/s · 62.46 A at full white").wait_for()
    sheet.evaluate("s => s.scrollTo(0, 0)")
    shoot(page, "form-chain")
    save("Move tree up")
    tap(page, "Move tree up")
    page.get_by_role("button", name="Move strip up").wait_for()
    page.get_by_text("1 segment").last.tap()
    fill("Add segment to strip", Pixels="1", Protocol="sacn", Universe="1", Brightness="0.2")
    save("Move strip, segment 2 up")
    shoot(page, "form-lists")
    tap(page, "Move strip, segment 2 up")
    sink.wait_for(bytes([51, 0, 0]) + LEVELS[:6] + LEVELS[9:] + LEVELS[6:9])
    page.locator(".segments .heading").first.get_by_text("1 pixel").wait_for()
    tap(page, "Edit tree")
    tap(page, "Remove")
    wait_for(lambda: [chain["name"] for chain in bridge.status()["chains"]] == ["strip"])


def test_the_master_and_the_blackout_work_by_keyboard_and_show_while_in_force(show):
    page, _, sink = show
    page.get_by_role("slider", name="Master").press("Home")
    page.get_by_role("slider", name="Master").press("PageUp")
    wait_for(lambda: sink.frames[-1][0] == 26)
    page.get_by_text("master 10 %", exact=True).wait_for()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    sink.wait_for(bytes(12))
    page.locator("header").get_by_text("BLACKOUT").wait_for()
    shoot(page, "blackout")


def test_files_are_uploaded_played_recorded_and_deleted(browser, start_bridge):
    with DdpSink() as sink:
        bridge = start_bridge(on(sink, one_chain(top={"web": {"token": "open-sesame"}})))
        with phone(browser, f"http://127.0.0.1:{bridge.web_port}/#token=open-sesame") as page:
            page.on("dialog", lambda dialog: dialog.accept())
            tap(page, "Files")
            tap(page, "Turn it on")
            page.get_by_text("No files yet").wait_for()
            for level in (7, 9):  # the second replaces the first
                file = {"name": "Carol & #1.fseq", "mimeType": "text/plain", "buffer": raw_fseq([bytes([level]) * 3])}
                with page.expect_response(lambda reply: reply.request.method == "PUT"):
                    page.get_by_label("Upload FSEQ").set_input_files(file)
                tap(page, "Loop Carol & #1.fseq")
                sink.wait_for(bytes([level]) * 3)
            page.get_by_label("Record what").fill("take")
            tap(page, "Record")
            page.get_by_text("Recording take.fseq").wait_for()
            shoot(page, "files")
            tap(page, "Stop recording")
            tap(page, "Pause")
            page.get_by_text("by request · paused").wait_for()
            tap(page, "Stop")
            sink.wait_for(bytes(3))
            page.get_by_text("show stopped").wait_for()
            page.get_by_text("The bridge's clock says").wait_for()
            tap(page, "Delete Carol & #1.fseq")
            wait_for(lambda: [path.name for path in (bridge.path.parent / "shows").iterdir()] == ["take.fseq"])


def test_a_song_and_its_sequence_are_uploaded_together_past_a_bad_file(browser, start_bridge):
    bridge = start_bridge(one_chain(top={"player": True, "web": {"token": "open-sesame"}}))
    chosen = {"Noe\u0308l.mp3": b"ID3", "bad.fseq": b"text", "Noe\u0308l.fseq": raw_fseq([b"abc"])}
    with phone(browser, f"http://127.0.0.1:{bridge.web_port}/#token=open-sesame") as page:
        page.on("dialog", lambda dialog: dialog.accept())
        tap(page, "Files")
        page.get_by_text("No files yet").wait_for()
        files = [{"name": name, "mimeType": "text/plain", "buffer": data} for name, data in chosen.items()]
        page.get_by_label("Upload FSEQ").set_input_files(files)
        page.get_by_text("Uploaded Noe\u0308l.mp3, Noe\u0308l.fseq. 'bad.fseq'").wait_for()
        page.get_by_text("song · 1 kB").wait_for()
        assert page.get_by_role("button", name="Play Noe\u0308l.mp3").count() == 0
        tap(page, "Delete Noe\u0308l.mp3")
        wait_for(lambda: [path.name for path in (bridge.path.parent / "shows").iterdir()] == ["Noe\u0308l.fseq"])
