"""Binds each control to the elements that it acts on and measures at."""

from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.model.controls import Link
from pfcore.model.primitives import Circuit
from pfcore.network import Network
from pfcore.network.names import BusNumbers, Directory


def links_of(network: Network, circuit: Circuit) -> list[Link]:
    """For the tap regulators, then the capacitor controls, then the directions of the regulators that can reverse."""
    if not network.tap_regulators and not network.capacitor_controls:
        return []
    directory, buses, links = Directory(network), BusNumbers(network), []

    def owner_of(reference: str, kind: str | None = None) -> int:
        field, position = directory.find(reference, kind)
        return circuit.first_owner[ELEMENT_FIELDS[field].kind] + position

    for owner, regulator in enumerate(network.tap_regulators, circuit.first_owner["tap_regulator"]):
        target = owner_of(regulator.transformer, "transformer")
        tap_pu = circuit.elements[target].windings[(regulator.tap_winding or regulator.winding) - 1].tap_pu
        links.append(Link(owner, target, target, tuple(buses[bus] for bus in regulator._bus_names()), tap_pu))
    for owner, control in enumerate(network.capacitor_controls, circuit.first_owner["capacitor_control"]):
        target = owner_of(control.capacitor, "capacitor")
        monitored = owner_of(control.element) if control.element else target
        names = circuit.elements[target].bus, circuit.elements[monitored]._terminals()[control.terminal - 1][0]
        links.append(
            Link(owner, target, monitored, tuple(buses[bus] for bus in names), circuit.elements[target]._steps_on)
        )
    reversible = (link for link, each in zip(links, network.tap_regulators, strict=False) if each.reverse_flow)
    return links + [link._replace(start=0.0, is_changeover=True) for link in reversible]
