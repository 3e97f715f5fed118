import pytest
from hypothesis import HealthCheck, settings

from tests.support.fake_pi import FakePi
from tests.support.live import LiveBridge
from tests.support.netns import Network
from tests.support.simulation import Simulation

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def simulate():
    return Simulation


@pytest.fixture
def start_bridge(tmp_path):
    bridges = []

    def start(patch, folder=None, **options):
        folder = folder or tmp_path / f"bridge-{len(bridges)}"
        folder.mkdir(exist_ok=True)
        bridges.append(LiveBridge(patch, folder, **options))
        bridges[-1].wait_for_log("ready")
        return bridges[-1]

    yield start
    for bridge in bridges:
        bridge.stop()
    for bridge in bridges:
        assert "Traceback" not in bridge.log, bridge.log


@pytest.fixture
def fake_pi(tmp_path, monkeypatch):
    return FakePi(tmp_path / "pi", monkeypatch)


@pytest.fixture
def network():
    with Network() as made:
        yield made
