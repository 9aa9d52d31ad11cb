"""Binds each control to the elements that it acts on and measures at."""

from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.model.controls import ControlBinding
from pfcore.model.primitives import Model
from pfcore.network import Network
from pfcore.network.names import BusNumbers, Directory


def bind_controls(network: Network, model: Model) -> list[ControlBinding]:
    """For the tap regulators, then the capacitor controls, then the directions of the regulators that can reverse."""
    if not network.tap_regulators and not network.capacitor_controls:
        return []
    directory, buses, links = Directory(network), BusNumbers(network), []

    def index_of(reference: str, kind: str | None = None) -> int:
        field, position = directory.find(reference, kind)
        return model.first_index[ELEMENT_FIELDS[field].kind] + position

    for element_index, regulator in enumerate(network.tap_regulators, model.first_index["tap_regulator"]):
        target = index_of(regulator.transformer, "transformer")
        tap_pu = model.elements[target].windings[(regulator.tap_winding or regulator.winding) - 1].tap_pu
        links.append(
            ControlBinding(element_index, target, target, tuple(buses[bus] for bus in regulator._bus_names()), tap_pu)
        )
    for element_index, control in enumerate(network.capacitor_controls, model.first_index["capacitor_control"]):
        target = index_of(control.capacitor, "capacitor")
        monitored = index_of(control.element) if control.element else target
        names = model.elements[target].bus, model.elements[monitored]._terminals()[control.terminal - 1][0]
        links.append(
            ControlBinding(
                element_index, target, monitored, tuple(buses[bus] for bus in names), model.elements[target]._steps_on
            )
        )
    reversible = (link for link, each in zip(links, network.tap_regulators, strict=False) if each.reverse_flow)
    return links + [link._replace(start=0.0, is_changeover=True) for link in reversible]
