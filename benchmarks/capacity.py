"""How much the bridge takes without loss: in a burst, on one wire, and in all."""

from dataclasses import replace

from benchmarks.harness import Load, bridge, olad, rig
from benchmarks.measuring import CHAINS_AN_OUTPUT, PROTOCOLS, Options, Results, load_for, one_chain, verdict

PROMISED = 2048  # universes


def burst(options: Options) -> None:
    results = Results()
    results.run("olad", olad(512), replace(load_for("sacn", group=0), outputs=0))
    results.run("olad, spread", olad(512), replace(load_for("sacn"), outputs=0))
    print(f"  olad, only receiving a frame that is spread out: {results.median('olad, spread', 'us'):.1f} us a packet")
    print(f"  olad: {results.total('olad', 'lost') / results.total('olad', 'packets_sent'):.0%} of packets lost")
    for protocol in PROTOCOLS:
        for chains in (CHAINS_AN_OUTPUT, 1):
            name = f"{protocol}, {128 // chains} outputs"
            for _ in range(options.rounds):
                results.run(name, bridge(rig(protocol, 512, chains)), load_for(protocol, 512, chains, group=0))
            clean = results.total(name, "lost") == results.total(name, "torn") == 0
            print(f"  {name}: {results.median(name, 'us'):.1f} us; {results.delivery(name)} ({verdict(clean)})")


def saturation(options: Options) -> None:
    period = 1024 * 24 * 1250e-9 + 280e-6  # from the datasheet
    for protocol in PROTOCOLS:
        load = Load(protocol, universes=7, fps=100, seconds=6, group=0, outputs=1, output_bytes=3072, gamma=1)
        results = Results()
        for _ in range(options.rounds):
            results.run("bridge", bridge(one_chain(protocol)), load)
        share, gap = results.median("bridge", "fps") * period, min(r["shortest_gap"] for r in results["bridge"])
        met = verdict(share >= 0.98 and gap >= period)
        print(f"  {protocol}: {share:.1%} of the wire's rate; least slack {(gap - period) * 1e6:.0f} us ({met})")


def scale(options: Options) -> None:
    most, has_failed = 0, False
    for universes in (64, 640, PROMISED, 3072, 4096, 5120):
        name, results = f"{universes} universes", Results()
        if not options.wants(name) or (has_failed and universes > PROMISED):
            continue
        for _ in range(options.rounds if universes <= PROMISED else 1):
            results.run(name, bridge(rig("sacn", universes, CHAINS_AN_OUTPUT)), load_for("sacn", universes))
        us, core = results.median(name, "us"), results.median(name, "core")
        print(f"  {name}: {us:.1f} us a packet, {core:.0%} of a core; {results.delivery(name)}")
        lost, torn, missing = (results.total(name, key) for key in ("lost", "torn_from_start", "missing"))
        if universes == PROMISED:
            met = verdict(lost == torn == 0)
            print(f"    from the first packet: {lost} packets lost, {torn} frames torn ({met}); {missing} not shown")
        # The sender shares the machine; a run in which it fell behind proves nothing.
        has_failed |= lost > 0 or results.median(name, "fps") <= 39
        if not has_failed:
            most = universes
    print(f"  the most without loss, at 40 frames/s: {most}")
