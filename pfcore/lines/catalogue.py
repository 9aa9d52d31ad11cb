"""Common overhead conductors, each figure with its source.

The resistances are at the sources' temperatures, and the ratings for their weather. Prefer your own data sheet.
"""

from collections.abc import Mapping
from types import MappingProxyType

from pfcore.lines.conductors import Conductor

_KM_PER_MILE = 1.609344
_MM_PER_FOOT = 304.8
_MM_PER_INCH = 25.4

# Kersting's figures for the IEEE 4- and 13-node test feeders, as in the OpenDSS files of those feeders.
# Ohm/mile at 60 Hz, GMR in feet, diameter in inches, amperes.
_IEEE_FEEDERS = {
    "ACSR 1/0": (1.12, 0.00446, 0.398, 230),
    "ACSR 4/0": (0.592, 0.00814, 0.563, 340),
    "ACSR 336.4": (0.306, 0.0244, 0.721, 530),
    "ACSR 556.5": (0.186, 0.0311, 0.927, 730),
}

# From EPRI's 138 kV bundle example for OpenDSS, in the same units.
_EPRI_BUNDLE = {"ACSR 2/0": (0.895, 0.0051, 0.447, 270), "ACSR 795": (0.1288, 0.0393, 1.14, 910)}

# North American ACSR by code name. Ohm/km, GMR and diameter in mm, amperes.
_CODE_NAMES = {
    "Hawk": (0.132, 8.809, 21.793, 659),
    "Drake": (0.080, 11.369, 28.143, 907),
    "Rail": (0.068, 11.765, 29.591, 993),
    "Cardinal": (0.067, 12.253, 30.378, 996),
}

# The wire data of EPRI's test circuit 5, rounded. Ohm/km at 60 Hz, GMR and radius in mm, amperes.
_EPRI_CIRCUIT_5 = {
    "AAC 2": (0.9631, 2.692, 3.708, 163),
    "AAC 1/0": (0.6046, 3.378, 4.674, 218),
    "AAC 4/0": (0.3020, 4.801, 6.629, 338),
    "AAC 336.4": (0.1908, 6.401, 8.458, 453),
    "Cu 6": (1.485, 1.600, 2.057, 125),
    "Cu 2": (0.5990, 2.692, 3.708, 224),
}

# G. Živadinović's 35 kV line. The rating is that of 70-AL1/11-ST1A, the same conductor, in pandapower's standard types.
_ZIVADINOVIC = {"ACSR 70/12": (0.413, 4.7478, 5.85, 290)}

# EN 50182:2001, aluminium conductors used in Austria, from a published data sheet.
# Ohm/km for direct current at 20 degrees C, number of wires, diameter in mm, amperes.
_EN_50182 = {
    "34-AL1": (0.8317, 7, 7.5, 180),
    "49-AL1": (0.5776, 7, 9.0, 225),
    "66-AL1": (0.4367, 19, 10.5, 270),
    "93-AL1": (0.3081, 19, 12.5, 340),
    "117-AL1": (0.2456, 19, 14.0, 390),
    "147-AL1": (0.1960, 37, 15.8, 455),
    "182-AL1": (0.1588, 37, 17.5, 520),
    "243-AL1": (0.1193, 61, 20.3, 625),
}
# GMR over radius for equal round wires in concentric layers, by their number: a matter of geometry alone.
_GMR_RATIOS = {7: 0.7256, 19: 0.7576, 37: 0.7678, 61: 0.7721}

_FIGURES = {
    **{
        name: (ohm / _KM_PER_MILE, gmr_ft * _MM_PER_FOOT, diameter_in * _MM_PER_INCH / 2, amps)
        for name, (ohm, gmr_ft, diameter_in, amps) in (_IEEE_FEEDERS | _EPRI_BUNDLE).items()
    },
    **{name: (ohm, gmr_mm, diameter_mm / 2, amps) for name, (ohm, gmr_mm, diameter_mm, amps) in _CODE_NAMES.items()},
    **_EPRI_CIRCUIT_5,
    **_ZIVADINOVIC,
    **{
        name: (ohm, _GMR_RATIOS[wires] * diameter_mm / 2, diameter_mm / 2, amps)
        for name, (ohm, wires, diameter_mm, amps) in _EN_50182.items()
    },
}

CATALOGUE: Mapping[str, Conductor] = MappingProxyType(
    {
        name: Conductor(name=name, r_ohm_per_km=ohm, gmr_mm=gmr_mm, radius_mm=radius_mm, rating_a=amps)
        for name, (ohm, gmr_mm, radius_mm, amps) in _FIGURES.items()
    }
)
