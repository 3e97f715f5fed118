"""The controllers of a show, and the show-wide channels that each one has."""

from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from bridge.convert.xlights import PROTOCOLS, ShowError
from bridge.convert.xlights.files import flag, number, text
from bridge.text import quoted, squashed

MAX_NETWORKS = 200_000
_OUR_NAMES = {theirs.lower(): ours for ours, theirs in PROTOCOLS.items()}


@dataclass(frozen=True)
class Network:
    """One universe, or all of a DDP controller."""

    kind: str  # as xLights names it
    address: str
    universe: int  # or DDP's id
    start: int  # show-wide, from 1
    size: int
    keeps_numbers: bool

    @property
    def protocol(self) -> str | None:
        return _OUR_NAMES.get(squashed(self.kind))

    @property
    def end(self) -> int:
        return self.start + self.size


@dataclass
class Controller:
    name: str
    start: int
    state: str = "Active"
    # For models that set none.
    brightness: str = "100"
    gamma: str = "1"
    networks: list[Network] = field(default_factory=list)

    @property
    def end(self) -> int:
        return self.networks[-1].end if self.networks else self.start

    @property
    def kind(self) -> str:
        return self.networks[0].kind if self.networks else "none"

    @property
    def address(self) -> str:
        return self.networks[0].address.lower() if self.networks else ""


def controllers(root: Element) -> list[Controller]:
    """Channels run through every controller in file order, inactive ones too."""
    found: list[Controller] = []
    count, previous_tag = 0, ""
    for element in root:
        start = found[-1].end if found else 1
        try:
            if element.tag == "Controller":
                found.append(_controller(element, start))
                count += sum(_add(found[-1], network, element, count) for network in element.findall("network"))
            elif element.tag == "network":  # an old file, which has no controllers: group by address
                address = text(element, "ComPort")
                if previous_tag != "network" or not found[-1].networks or found[-1].networks[-1].address != address:
                    found.append(Controller(text(element, "Description", "ComPort", "NetworkType"), start))
                count += _add(found[-1], element, element, count)
            else:
                continue
        except ShowError as error:
            raise ShowError(f"the controller {quoted(text(element, 'Name', 'ComPort'))}: {error}") from None
        previous_tag = element.tag
    _name_apart(found)
    return found


def _name_apart(found: list[Controller]) -> None:
    """The first of a name keeps it, and the others are numbered, so that each can be asked for."""
    taken, last_numbers = {controller.name for controller in found}, dict[str, int]()
    for controller in found:
        name = controller.name
        if name in last_numbers:
            while controller.name in taken:
                last_numbers[name] += 1
                controller.name = f"{name}_{last_numbers[name]}"
            taken.add(controller.name)
        last_numbers.setdefault(name, 0)


def _controller(element: Element, start: int) -> Controller:
    controller = Controller(text(element, "Name"), start, text(element, "ActiveState", default="Active"))
    if flag(element, "FullxLightsControl"):
        controller.brightness = text(element, "DefaultBrightnessUnderFullControl", default="100")
        controller.gamma = text(element, "DefaultGammaUnderFullControl", default="1")
    return controller


def _add(controller: Controller, element: Element, parent: Element, so_far: int) -> int:
    kind = text(element, "NetworkType") or text(parent, "Protocol", "Type")
    has_universes = squashed(kind) in ("e131", "artnet")
    copies = number(element, "NumUniverses", default=1) if has_universes else 1
    first = number(element, "BaudRate", default=1) if squashed(kind) in _OUR_NAMES else 0
    size = number(element, "MaxChannels", default=510)
    if has_universes and not 1 <= size <= 512:
        raise ShowError(f"a universe cannot have {size} channels")
    if so_far + len(controller.networks) + copies > MAX_NETWORKS:
        raise ShowError(f"the show is over the limit of {MAX_NETWORKS:,} universes")
    address, keeps = text(element, "ComPort") or text(parent, "IP"), flag(element, "KeepChannelNumbers")
    for copy in range(copies):
        controller.networks.append(Network(kind, address, first + copy, controller.end, size, keeps))
    return copies
