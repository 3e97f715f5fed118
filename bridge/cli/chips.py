import argparse
import dataclasses
import json

from bridge.chips import CHIPS, Chip
from bridge.cli.table import table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the table as JSON")


def run(args: argparse.Namespace) -> int:
    if args.json:
        print(json.dumps([_plain(chip) for chip in CHIPS.values()], indent=2))
        return 0
    heading = ["chip", "T0H", "T0L", "T1H", "T1L", "period", "reset us", "order", "mA", "at rest"]
    print("\n".join(table([heading, *map(_row, CHIPS.values())])))
    print("\nPulses in ns; mA a channel, and a pixel at rest. * Second-hand figures, not read in a datasheet.\n")
    for chip in CHIPS.values():
        facts = (
            chip.datasheet and f"datasheet {chip.datasheet}",
            chip.supply,
            chip.pwm_rate and f"PWM {chip.pwm_rate}",
            chip.longest_hop_m and f"longest hop {chip.longest_hop_m:g} m",
            chip.note,
        )
        print(f"{chip.name}: {'; '.join(str(fact) for fact in facts if fact)}")
    return 0


def _row(chip: Chip) -> list[str]:
    windows = [str(window or "-").replace(" or more", "+") for window in chip.pulses or [None] * 5]
    currents = [f"{ma:g}" if ma else "-" for ma in (chip.ma_per_channel, chip.resting_ma)]
    return [chip.name + " *" * chip.second_hand, *windows, f"{chip.reset_us:g}", chip.order, *currents]


def _plain(chip: Chip) -> dict[str, object]:
    return {**dataclasses.asdict(chip), "pulses": chip.pulses and chip.pulses._asdict()}
