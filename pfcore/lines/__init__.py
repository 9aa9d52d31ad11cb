"""Conductors, poles and the classic studies of a single line. The names load on first use, to keep start-up quick."""

from typing import TYPE_CHECKING

from pfcore.lazy import lazy_names

if TYPE_CHECKING:
    from pfcore.lines.along import VoltageAlongLine as VoltageAlongLine
    from pfcore.lines.along import voltage_along_line as voltage_along_line
    from pfcore.lines.capacity import transfer_capacity as transfer_capacity
    from pfcore.lines.catalogue import CATALOGUE as CATALOGUE
    from pfcore.lines.conductors import Cable as Cable
    from pfcore.lines.conductors import ConcentricNeutral as ConcentricNeutral
    from pfcore.lines.conductors import Conductor as Conductor
    from pfcore.lines.conductors import TapeShield as TapeShield
    from pfcore.lines.constants import LineConstants as LineConstants
    from pfcore.lines.constants import line_constants as line_constants
    from pfcore.lines.laterals import lateral_ratios as lateral_ratios
    from pfcore.lines.laterals import textbook_lateral_ratios as textbook_lateral_ratios
    from pfcore.lines.line_types import LineType as LineType
    from pfcore.lines.loadings import DistributedLoad as DistributedLoad
    from pfcore.lines.loadings import PointCapacitor as PointCapacitor
    from pfcore.lines.loadings import PointLoad as PointLoad
    from pfcore.lines.long_line import equivalent_pi as equivalent_pi
    from pfcore.lines.poles import EarthWire as EarthWire
    from pfcore.lines.poles import Pole as Pole
    from pfcore.lines.towers import TOWERS as TOWERS
    from pfcore.lines.two_ports import LineEnd as LineEnd
    from pfcore.lines.two_ports import LineEnds as LineEnds
    from pfcore.lines.two_ports import TwoPort as TwoPort
    from pfcore.lines.two_ports import two_port as two_port

_MODULES = {
    "CATALOGUE": "catalogue",
    "Cable": "conductors",
    "ConcentricNeutral": "conductors",
    "Conductor": "conductors",
    "DistributedLoad": "loadings",
    "EarthWire": "poles",
    "LineConstants": "constants",
    "LineEnd": "two_ports",
    "LineEnds": "two_ports",
    "LineType": "line_types",
    "PointCapacitor": "loadings",
    "PointLoad": "loadings",
    "Pole": "poles",
    "TOWERS": "towers",
    "TapeShield": "conductors",
    "TwoPort": "two_ports",
    "VoltageAlongLine": "along",
    "equivalent_pi": "long_line",
    "lateral_ratios": "laterals",
    "line_constants": "constants",
    "textbook_lateral_ratios": "laterals",
    "transfer_capacity": "capacity",
    "two_port": "two_ports",
    "voltage_along_line": "along",
}
__all__ = sorted(_MODULES)
__getattr__, __dir__ = lazy_names(__name__, _MODULES)
