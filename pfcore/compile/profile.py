"""A profile in the solver's terms: each step's settings, and which elements are in service."""

import dataclasses
from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from pfcore.arrays import FloatArray, IntArray, distinct_rows
from pfcore.compile.dispatch import Dispatch, dispatched_batteries, needs_dispatch
from pfcore.compile.plausibility import profile_warnings
from pfcore.compile.profile_fields import FieldSettings, is_plain
from pfcore.elements.banks import Bank
from pfcore.elements.base import MEGA
from pfcore.elements.inverter import Inverter
from pfcore.elements.kinds import ELEMENT_FIELDS, KINDS, kinds_of, traits_of
from pfcore.elements.load import Load
from pfcore.elements.power import PowerElement
from pfcore.elements.storage import Storage
from pfcore.errors import InputError, listed
from pfcore.model.primitives import Model, Quantity
from pfcore.model.profile import NO_COLUMN, CompiledProfile
from pfcore.network import Network
from pfcore.network.columns import MatchedColumns, column_problems, idle_multipliers, match_columns, spare_columns
from pfcore.profile import Profile

# What multiplies a setting: a column that sets its field, its element's own column, its shape, and being in service.
_SET, _OWN, _SHAPE, _ON = range(4)
_MAX_BACKGROUND_PU = 0.15


def compile_profile(network: Network, model: Model, profile: Profile) -> CompiledProfile:
    """The inputs as far as they are known without solving. `results.dispatch.settled_profile` has the rest too."""
    asked = asked_inputs(network, model, profile)
    if not needs_dispatch(network):
        return asked
    dispatch = Dispatch(network, model, asked, profile.index, controls=False)
    return dispatch.schedule(dispatch.unobserved()).schedule


def asked_inputs(network: Network, model: Model, profile: Profile) -> CompiledProfile:
    """The inputs before batteries are dispatched, which hold the power that each of those is asked for."""
    names, table = profile.columns, profile.cell_values
    columns = match_columns(network, names)
    if problems := [*column_problems(columns, names), *_value_problems(network, columns, profile)]:
        raise InputError(problems)
    warnings = spare_columns(columns, names)
    if columns.missing_shapes:
        warnings.append(f"the profile has no column for the shapes {listed(columns.missing_shapes)}, which count as 1")

    settings = model.settings
    # A network's own profile gets this warning when the network is made.
    if (
        columns.multipliers
        and profile is not network.profile
        and not settings.value[settings.quantity == Quantity.P].all()
    ):
        warnings += idle_multipliers(network, columns, names)
    by_element = np.full((len(model.labels), len(Quantity), 4), NO_COLUMN)
    unit = np.full(by_element.shape[:2], np.nan)
    _place_multipliers(network, model, columns, by_element)
    on, switched, evened = model.in_service.copy(), {}, []
    # A column for Q comes after one for P, whose power factor it overrides.
    for field, position, attribute, column in sorted(columns.fields, key=lambda item: item[2] == "q_mvar"):
        element, element_index = (
            getattr(network, field)[position],
            model.first_index[ELEMENT_FIELDS[field].kind] + position,
        )
        if not is_plain(element, attribute):
            continue
        if attribute != "in_service":
            for quantity, value in element.unit_settings(attribute):
                if isinstance(element, PowerElement) and quantity in (Quantity.P, Quantity.Q):
                    value *= KINDS[field].traits.sign
                by_element[element_index, quantity, _SET], unit[element_index, quantity] = column, value
            given = getattr(element, attribute)
            if type(given) is tuple and len(set(given)) > 1:
                evened.append(names[column])
        elif _is_only_power(element) and not (isinstance(element, Storage) and network.storage_controls):
            by_element[element_index, :, _ON], on[element_index] = column, True
        else:
            switched[element_index] = column
    if evened:
        warnings.append(
            f"the columns {listed(evened)} share a total equally over unequal legs. "
            'To keep the shares, end their names in "total_mw" or "total_mvar"'
        )

    by_field = FieldSettings(network, model, columns, names, table)
    table = _limit_inverters(network, model, by_field.table, by_element, unit)
    used = [slot for slot in (_SET, _OWN, _SHAPE, _ON) if by_element[:, :, slot].max(initial=NO_COLUMN) != NO_COLUMN]
    if not used or (by_field.settings and _SET not in used):
        used.insert(0, _SET)
    of_setting = by_element[:, :, used][settings.element_index, settings.quantity]
    given = unit[settings.element_index, settings.quantity]
    for setting in by_field.settings:
        given[setting.number], of_setting[setting.number, _SET] = setting.unit, setting.column
    factors, factor_of = distinct_rows(-np.sort(-of_setting, axis=1))
    states, pattern_of = distinct_rows(table[:, list(switched.values())] != 0)
    patterns = np.tile(on, (len(states), 1))
    patterns[:, list(switched)] = states
    base = np.where(np.isnan(given), settings.value, given)
    compiled = CompiledProfile(table, base, factor_of, np.ascontiguousarray(factors), patterns, pattern_of)
    return dataclasses.replace(compiled, warnings=(*warnings, *profile_warnings(network, model, compiled)))


def _value_problems(network: Network, columns: MatchedColumns, profile: Profile) -> Iterator[str]:
    for field, position, attribute, column in columns.fields:
        values = profile.cell_values[:, column]
        if attribute == "in_service":
            wrong, rule = (values != 0) & (values != 1), "must be 1 or 0, true or false"
        elif attribute in ("v_pu", "v_ref_pu"):
            wrong, rule = (values <= 0) | (values > 10), "must be a voltage in per unit, above 0"
        elif attribute == "negative_pu":
            wrong, rule = (
                (values < 0) | (values > _MAX_BACKGROUND_PU),
                "must be in per unit, from 0 to 0.15: 1 % is 0.01",
            )
        elif attribute == "steps_on":
            steps = getattr(network, field)[position].steps
            wrong, rule = ~np.isin(values, range(steps + 1)), f"must be a whole number from 0 to {steps}"
        elif attribute == "q_mvar" and issubclass(ELEMENT_FIELDS[field], Bank):
            wrong, rule = values < 0, "must not be negative: a capacitor delivers it and a reactor absorbs it"
        else:
            continue
        if wrong.any():
            row = int(wrong.argmax())
            place = f'step {profile.index[row]}, column "{profile.columns[column]}"'
            yield f"profile: {place} {rule} (it is {values[row]:g})"


def _is_only_power(element: object) -> bool:
    """Whether taking it out of service is the same as making its power zero."""
    if isinstance(element, Inverter) and element.has_own_equations:
        return False
    if isinstance(element, Storage) and (element.idle_mw or element.energy_mwh):
        return False
    if isinstance(element, Load) and element.y2_mva is not None:
        return False
    return isinstance(element, PowerElement) and element.earthing_ohm is None and not getattr(element, "v_pu", None)


def _place_multipliers(network: Network, model: Model, columns: MatchedColumns, by_element: IntArray) -> None:
    for field, kind in ELEMENT_FIELDS.items():
        elements, first = getattr(network, field), model.first_index[kind.kind]
        own = by_element[first : first + len(elements)]
        if element_of := columns.multipliers.get(field):
            of_element, positions = (np.fromiter(each, np.int64) for each in (element_of, element_of.values()))
            own[positions, : Quantity.Q + 1, _OWN] = of_element[:, None]
        if not columns.shapes:
            continue
        for attribute, quantities in (
            ("shape", slice(Quantity.LEVEL + 1)),
            ("q_shape", slice(Quantity.Q, Quantity.Q + 1)),
        ):
            if (
                elements
                and attribute in kind.model_fields
                and any(shapes := list(map(attrgetter(attribute), elements)))
            ):
                column_of = {
                    name: columns.shapes.get(name.casefold(), NO_COLUMN) if name else NO_COLUMN - 1
                    for name in set(shapes)
                }
                named = np.array([column_of[name] for name in shapes])
                own[named >= NO_COLUMN, quantities, _SHAPE] = named[named >= NO_COLUMN, None]


def _limit_inverters(
    network: Network, model: Model, table: FloatArray, by_element: IntArray, unit: FloatArray
) -> FloatArray:
    """The table, with columns for the output of each inverter that reaches a limit. Updates the last two arguments."""
    added: dict[bytes, tuple[int, FloatArray]] = {}
    inverters: list[tuple[int, Inverter]] = [
        each
        for kind in kinds_of(Inverter)
        for each in enumerate(getattr(network, kind.field), model.first_index[kind.name])
    ]
    dispatched = {model.first_index["storage"] + position for position in dispatched_batteries(network)}
    for element_index, inverter in inverters:
        if element_index not in dispatched and (by_element[element_index] == NO_COLUMN).all():
            continue
        each = traits_of(inverter.kind).sign * MEGA / inverter.leg_count
        own = np.array(inverter.asked_power()) * each
        unit[element_index, :2] = np.where(np.isnan(unit[element_index, :2]), own, unit[element_index, :2])
        if element_index in dispatched:
            continue
        asked = [
            unit[element_index, k]
            / each
            * table[:, by_element[element_index, k][by_element[element_index, k] != NO_COLUMN]].prod(axis=1)
            for k in (0, 1)
        ]
        for quantity, (wanted, delivered) in enumerate(zip(asked, inverter.delivered_power(*asked), strict=True)):
            if not np.array_equal(wanted, delivered):
                column, _ = added.setdefault(delivered.tobytes(), (table.shape[1] + len(added), delivered))
                by_element[element_index, quantity], unit[element_index, quantity] = (
                    (column, NO_COLUMN, NO_COLUMN, NO_COLUMN),
                    each,
                )
    return np.column_stack([table, *(values for _, values in added.values())]) if added else table
