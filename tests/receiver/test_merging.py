from hypothesis import given
from hypothesis import strategies as st

from bridge.merge.merger import Merger
from tests.support.packets import TERMINATED, art_dmx, ddp, sacn
from tests.support.simulation import one_chain

A, B, HIGHEST, BLACK = bytes([200, 10, 0]), bytes([20, 100, 5]), bytes([200, 100, 5]), bytes(3)


class Console:
    def __init__(self, rig, levels, address="10.0.0.1", slot_priorities=None, **fields):
        self.rig, self.levels, self.address, self.fields, self.sequence = rig, levels, address, fields, 0
        self.slot_priorities = slot_priorities

    def packet(self, slots, **fields):
        self.sequence += 1
        self.rig.send(sacn(1, slots, self.sequence, **self.fields | fields), address=self.address)

    def __call__(self):
        self.packet(self.levels)
        if self.slot_priorities:
            self.packet(self.slot_priorities, start_code=0xDD)


def play(rig, seconds, *senders, interval=0.05):
    for _ in range(round(seconds / interval)):
        for sender in senders:
            sender()
        rig.wait(interval)


class Source:
    def __init__(self, levels, priority, slot_priorities):
        self.levels, self.priority, self.slot_priorities = levels, priority, slot_priorities


slots = st.lists(st.integers(0, 3), min_size=4, max_size=4).map(bytes)


@given(
    st.lists(st.builds(Source, slots, st.integers(1, 3), st.none() | slots | st.just(b"\2")), min_size=1, max_size=4)
)
def test_each_slot_goes_to_the_highest_level_of_the_highest_priority(sources):
    merger = Merger(4, ltp=False)
    merger.select(sources)
    for slot in range(4):
        bids = {
            s: (s.priority if s.slot_priorities is None else s.slot_priorities.ljust(4, b"\0")[slot], s.levels[slot])
            for s in sources
        }
        priority, level = max(bids.values())
        assert merger.levels()[slot] == (level if priority else 0)
        assert bids.get(merger.owner(slot)) == ((priority, level) if priority else None)


def test_a_lone_source_shows_its_first_frame_at_once(simulate):
    rig = simulate(one_chain())
    rig.send(sacn(1, A))
    assert rig.shown() == A


def test_the_sampling_period_keeps_a_low_priority_from_flashing_first(simulate):
    rig = simulate(one_chain(top={"inputs": {"sacn": {"sampling": 1.5}}}))
    low, high = Console(rig, A, priority=50), Console(rig, B, cid=2)
    play(rig, 0.5, low)
    play(rig, 2, low, high)
    assert [look for look in rig.looks() if look != BLACK] == [B]


def test_the_highest_priority_wins_and_hands_back_at_once_on_termination(simulate):
    rig = simulate(one_chain())
    low, high = Console(rig, A), Console(rig, B, cid=2, priority=101)
    play(rig, 0.5, low)
    play(rig, 0.5, low, high)
    high.packet(HIGHEST, options=TERMINATED)
    rig.wait(0.02)
    assert rig.looks() == [A, B, A]


def test_a_source_that_changes_its_priority_and_back_is_followed(simulate):
    rig = simulate(one_chain())
    first, second = Console(rig, A), Console(rig, B, cid=2)
    for priority in (50, 150, 50):
        second.fields["priority"] = priority
        play(rig, 0.5, first, second)
    assert rig.looks() == [A, B, A]


def test_two_machines_with_one_cid_are_two_sources_merged_htp(simulate):
    rig = simulate(one_chain())
    second = Console(rig, B, address="10.0.0.2")
    second.sequence = 245
    play(rig, 1, Console(rig, A), second)
    assert rig.looks() == [A, HIGHEST]


def test_ltp_gives_each_channel_to_its_latest_change(simulate):
    rig = simulate(one_chain(top={"inputs": {"sacn": {"merge": "ltp"}}}))
    first, second = Console(rig, A), Console(rig, B, cid=2)
    play(rig, 0.5, first, second)
    first.levels = bytes([1, 10, 0])
    play(rig, 0.5, first, second)
    assert rig.looks() == [A, B, bytes([1, 100, 5])]


def test_per_address_priority_splits_a_universe_without_a_flash(simulate):
    rig = simulate(one_chain())
    first, second = Console(rig, A), Console(rig, B, cid=2, priority=200, slot_priorities=bytes([0, 150]))
    play(rig, 0.5, first)
    play(rig, 0.5, first, second)
    assert rig.looks() == [A, bytes([200, 100, 0])]
    second.slot_priorities = None
    play(rig, 2.3, first, second)
    assert len(rig.looks()) == 2
    play(rig, 0.4, first, second)
    assert rig.shown() == B


def test_a_source_is_gone_when_its_levels_stop_even_if_its_priorities_go_on(simulate):
    rig = simulate(one_chain())
    backup, main = Console(rig, A), Console(rig, B, cid=2, slot_priorities=bytes([200] * 3))
    play(rig, 0.5, main, backup)
    play(rig, 3, lambda: main.packet(main.slot_priorities, start_code=0xDD), backup)
    assert rig.looks() == [B, A]


def test_a_silent_source_is_lost_after_two_and_a_half_seconds(simulate):
    rig = simulate(one_chain())
    backup, main = Console(rig, A), Console(rig, B, cid=2, priority=150)
    play(rig, 0.5, main, backup)
    play(rig, 2.4, backup)
    assert rig.looks() == [B]
    play(rig, 0.2, backup)
    assert rig.looks() == [B, A]


def test_a_backup_that_vanished_with_the_main_source_never_flashes(simulate):
    rig = simulate(one_chain())
    backup, main = Console(rig, A), Console(rig, B, cid=2, priority=150)
    play(rig, 0.5, main, backup)
    play(rig, 0.9, backup)  # the main one was only due for its next keep-alive
    rig.wait(10)
    assert rig.looks() == [B]


def test_a_full_source_table_admits_only_a_higher_priority(simulate):
    rig = simulate(one_chain())
    crowd = [Console(rig, bytes([n] * 3), cid=n) for n in range(1, 30)]
    play(rig, 0.5, *crowd)
    assert rig.shown() == bytes([8] * 3)
    assert "limit of 8 sources" in rig.findings["too_many_sources"].message
    play(rig, 0.5, *crowd, Console(rig, A, cid=99, priority=101))
    assert rig.shown() == A


def test_artnet_merges_two_sources_for_ten_seconds_and_ignores_a_third(simulate):
    rig = simulate(one_chain("artnet"))
    rig.send(art_dmx(1, A), wait=0.02)
    rig.send(art_dmx(1, B, physical=1), wait=0.02)
    rig.send(art_dmx(1, b"\xff" * 3), address="10.0.0.3", wait=0.02)
    play(rig, 9, lambda: rig.send(art_dmx(1, B, physical=1)), interval=1)
    assert rig.looks() == [A, HIGHEST]
    play(rig, 2, lambda: rig.send(art_dmx(1, B, physical=1)), interval=1)
    assert rig.looks() == [A, HIGHEST, B]


def test_when_both_artnet_sources_stop_the_merge_holds(simulate):
    rig = simulate(one_chain("artnet"))
    rig.send(art_dmx(1, A), wait=3)
    rig.send(art_dmx(1, B), address="10.0.0.2", wait=30)
    assert rig.looks() == [A, HIGHEST]


def test_a_second_ddp_sender_takes_over_and_hands_back(simulate):
    rig = simulate(one_chain("ddp"))
    first, second = (lambda: rig.send(ddp(0, A))), (lambda: rig.send(ddp(0, B), address="10.0.0.2"))
    play(rig, 0.5, first)
    play(rig, 0.5, first, second)
    play(rig, 3, first)
    assert rig.looks() == [A, B, A]


def preferring(simulate, **keys):
    rig = simulate(one_chain(source=[{"protocol": "sacn", "universe": 1}, {"protocol": "ddp"}], **keys))
    return rig, Console(rig, A), lambda: rig.send(ddp(0, B))


def test_a_console_takes_over_from_xlights_and_hands_back(simulate):
    rig, console, xlights = preferring(simulate, on_loss="blackout")
    play(rig, 0.5, xlights)
    play(rig, 0.5, console, xlights)
    play(rig, 3, xlights)
    play(rig, 0.5, console, xlights)
    console.packet(A, options=TERMINATED)
    play(rig, 0.15, xlights)
    assert rig.looks() == [B, A, B, A, B]


def test_a_second_choice_that_vanished_with_the_first_never_flashes(simulate):
    rig, console, xlights = preferring(simulate)
    play(rig, 0.5, console, xlights)
    play(rig, 0.9, xlights)
    rig.wait(10)
    assert rig.looks() == [A]
