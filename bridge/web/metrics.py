"""Prometheus metrics. Labels come from the patch or from fixed sets, never from the network."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

_Rows = Iterable[tuple[Any, ...]]  # label values, then the figure


def _family(name: str, meaning: str, labels: list[str], rows: _Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"pixelbridge_{name}", meaning, labels=labels)
    for *values, figure in rows:
        family.add_metric(values, float(figure))
    return family


class _Status(Collector):
    def __init__(self, status: dict[str, Any]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        inputs, outputs = status["inputs"], status["outputs"]
        for name, key, meaning in (
            ("packets_total", "packets", "Packets received"),
            ("kernel_drops_total", "kernel_drops", "Packets that the kernel dropped"),
        ):
            yield _family(name, meaning, ["protocol"], ((i["protocol"], i[key]) for i in inputs))
        for key, meaning in (
            ("malformed", "Packets that could not be read"),
            ("discarded", "Packets left unused"),
        ):
            rows = ((i["protocol"], *item) for i in inputs for item in i[key].items())
            yield _family(f"packets_{key}_total", meaning, ["protocol", "reason"], rows)
        senders = Counter(source["protocol"] for source in status["sources"])
        yield _family(
            "sources",
            "Senders heard",
            ["protocol"],
            ((i["protocol"], senders[i["protocol"]]) for i in inputs),
        )
        yield _family(
            "output_up",
            "1 if the device works",
            ["output"],
            ((o["name"], o["state"] == "up") for o in outputs),
        )
        for name, key, meaning in (
            ("output_frames_total", "frames", "Frames written"),
            ("output_skipped_total", "skipped", "Frames replaced by newer ones"),
            ("output_faults_total", "faults", "Times that the device failed"),
            ("output_max_fps", "max_fps", "The highest frame rate that wire and link allow"),
            ("output_amps", "amps", "Estimated current"),
        ):
            yield _family(name, meaning, ["output"], ((o["name"], o[key]) for o in outputs))
        rows = ((o["name"], *item) for o in outputs for item in o["counters"].items())
        yield _family("output_events_total", "The device's own counters", ["output", "event"], rows)
        yield _family(
            "supply_amps",
            "Estimated current",
            ["supply"],
            ((s["name"], s["amps"]) for s in status["supplies"]),
        )
        kinds = Counter(finding["kind"] for finding in status["findings"])
        yield _family("findings", "Standing findings", ["kind"], kinds.items())
        yield _family("reloads_total", "Reloads of the patch", ["result"], status["patch"]["reloads"].items())


def render(status: dict[str, Any]) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Status(status))
    return generate_latest(registry)
