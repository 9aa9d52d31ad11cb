"""Puts what pfcore says of its own records into the words of the script that made them."""

import re

_TRANSFORMER = {
    "x_pct": "a reactance, such as {xhl},",
    "r_pct": '"%r"',
    "magnetising_pct": '"%imag"',
    "no_load_loss_pct": '"%noloadloss"',
    "rating_mva": '"kva"',
    "tap_pu": '"tap"',
}
_SET_POINT = 'the voltage in per unit that "{}" and "ptratio" give'
_WORDS: dict[str, dict[str, str]] = {
    "": {
        "p_mw": '"kw", in MW,',
        "q_mvar": '"kvar", in Mvar,',
        "rating_mva": '"kva", in MVA',
        "nodes": "its bus's list of nodes",
        "neutral_node": "the node after the phases",
        "length_km": '"length"',
        "power_factor": '"pf"',
    },
    "Transformer": {field: words.format(xhl='"xhl"') for field, words in _TRANSFORMER.items()},
    "AutoTrans": {field: words.format(xhl='"xhx"') for field, words in _TRANSFORMER.items()},
    "Vsource": {"z1_ohm": '"z1"', "z2_ohm": '"z2"', "z0_ohm": '"z0"', "v_pu": '"pu"', "kv": '"basekv"'},
    "Generator": {"v_pu": '"vpu"', "q_min_mvar": '"minkvar"', "q_max_mvar": '"maxkvar"'},
    "IndMach012": {f"{part}_pu": f'"pu{part}"' for part in ("rs", "xs", "rr", "xr", "xm")},
    "PVSystem": {"p_mw": '"pmpp", in MW,', "cut_in_mw": '"%cutin", in MW,'},
    "RegControl": {
        "v_pu": _SET_POINT.format("vreg"),
        "band_pu": _SET_POINT.format("band"),
        "v_limit_pu": _SET_POINT.format("vlimit"),
        "tap_step_pu": 'the step that "maxtap", "mintap" and "numtaps" give',
        "tap_max_pu": '"maxtap"',
        "tap_min_pu": '"mintap"',
    },
    "CapControl": {
        "on_v_pu": _SET_POINT.format("onsetting"),
        "off_v_pu": _SET_POINT.format("offsetting"),
        "v_min_pu": _SET_POINT.format("vmin"),
        "v_max_pu": _SET_POINT.format("vmax"),
        **{f"{state}_{unit}": f'"{state}setting"' for state in ("on", "off") for unit in ("hour", "mvar", "a")},
    },
}
# The advice that would mislead the writer of a script, whose units are others.
_ADVICE = {
    "Is it in kVA?": 'Is "kva" in VA?',
    "Is it in kW or kvar?": "Is it in watts or vars?",
    "Is it in kvar?": "Is it in vars?",
    "Is it in metres?": 'Check "length" and "units"',
    "A reactance of 5 ohm is 5j, or [0, 5] in a file": "It is written [R, X]",
    'Say core = "three_limb", as most such units are, or "five_limb" or "single_phase_units"': (
        "OpenDSS does the same. For a three-limb core, add a delta winding with about 100 % to the others"
    ),
    "That is right only in a network equivalent": 'OpenDSS makes the same of its "%r"',
}
_FIELD = re.compile(r'"([a-z][a-z0-9_]*)"')
_UNIT_QUESTION = re.compile(r"Is it in [^?]*\?[^.]*$")


def in_script_words(cause: str, kind: str) -> str:
    """`kind` is the class of the script's object."""
    words = _WORDS[""] | _WORDS.get(kind, {})
    for native, advice in _ADVICE.items():
        cause = cause.replace(native, advice)
    if any('"ptratio"' in words.get(field, "") for field in _FIELD.findall(cause)):
        cause = _UNIT_QUESTION.sub('Check "ptratio"', cause)
    return _FIELD.sub(lambda match: words.get(match[1], match[0]), cause)
