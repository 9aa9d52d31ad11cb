"""A line as a two-port: the voltages and currents at one end from those at the other."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.errors import InputError, counted, warn
from pfcore.lines.arguments import finite_array, one_of, raise_if_any
from pfcore.lines.long_line import equivalent_pi
from pfcore.lines.transposition import mean_columns, mean_over_orders, usual_circuits
from pfcore.phasors import deviation_pct, line_to_line, unbalance_pct

TwoPortModel = Literal["exact", "modified", "approximate", "distributed"]

# The square of the electrical length in radians: some 1,500 km of overhead line.
_MAX_USUAL_ZY = 3.0


@dataclass(frozen=True, eq=False)
class LineEnd:
    """The phasors at one end of a line. Every current flows towards the receiving end. The last axis is the wire."""

    volts: ComplexArray
    """Voltages to earth."""
    amps: ComplexArray
    """Currents in the conductors."""
    neutral_amps: ComplexArray
    """Currents in the earth wires, multi-earthed neutrals and cable screens."""

    @property
    def earth_amps(self) -> ComplexArray:
        """The current in the earth, and in any earthed wire that `neutral_amps` does not hold."""
        return -self.amps.sum(axis=-1) - self.neutral_amps.sum(axis=-1)

    @property
    def s_mva(self) -> ComplexArray:
        """The complex power of each conductor."""
        return self.volts * self.amps.conj() / 1e6

    @property
    def line_volts(self) -> ComplexArray:
        """Vab, Vbc and Vca."""
        return line_to_line(_phases(self.volts))

    @property
    def vuf_pct(self) -> FloatArray:
        """Negative- over positive-sequence voltage."""
        return unbalance_pct(_phases(self.volts))

    @property
    def lvur_pct(self) -> FloatArray:
        """The largest deviation of a line voltage from their mean: NEMA's index."""
        return deviation_pct(self.line_volts)

    @property
    def pvur_pct(self) -> FloatArray:
        """The largest deviation of a phase voltage from their mean."""
        return deviation_pct(_phases(self.volts))

    @property
    def current_unbalance_pct(self) -> FloatArray:
        """Negative- over positive-sequence current."""
        return unbalance_pct(_phases(self.amps))


class LineEnds(NamedTuple):
    """Both ends of a line."""

    sending: LineEnd
    receiving: LineEnd

    @property
    def loss_mw(self) -> FloatArray:
        """The loss in the conductors, the earthed wires and the earth."""
        return (self.sending.s_mva - self.receiving.s_mva).real.sum(axis=-1)


@dataclass(frozen=True, eq=False)
class TwoPort:
    """Vs = a Vr + b Ir and Is = c Vr + d Ir, for the sending end s and the receiving end r. See `two_port`."""

    a: ComplexArray
    b: ComplexArray
    c: ComplexArray
    d: ComplexArray
    _neutral_transfers: tuple[ComplexArray, ComplexArray] = field(repr=False)

    @property
    def A(self) -> ComplexArray:  # noqa: N802
        """In Vr = A Vs - B Ir."""
        return np.asarray(np.linalg.inv(self.a), complex)

    @property
    def B(self) -> ComplexArray:  # noqa: N802
        """In Vr = A Vs - B Ir."""
        return self.A @ self.b

    @property
    def _chain(self) -> ComplexArray:
        return np.block([[self.a, self.b], [self.c, self.d]])

    def followed_by(self, section: "TwoPort") -> "TwoPort":
        """This line with another section joined to its receiving end."""
        size = len(self.a)
        if not isinstance(section, TwoPort):
            raise InputError(f'"section" must be a TwoPort (it is {section!r:.60})')
        if len(section.a) != size:
            raise InputError(f"a section of {counted(len(section.a), 'conductor')} cannot follow one of {size}")
        (a, b), (c, d) = (self._chain @ section._chain).reshape(2, size, 2, size).swapaxes(1, 2)
        return TwoPort(a, b, c, d, (self._neutral_transfers[0], section._neutral_transfers[1]))

    def ends(
        self,
        *,
        sending_volts: ArrayLike | None = None,
        sending_amps: ArrayLike | None = None,
        receiving_volts: ArrayLike | None = None,
        receiving_amps: ArrayLike | None = None,
    ) -> LineEnds:
        """Both ends, from the voltages to earth at either end and the currents at either end.

        Each argument holds one phasor for each conductor, or rows of them for several cases.
        """
        size = len(self.a)
        voltage_sent, volts = _either("volts", sending_volts, receiving_volts, size)
        current_sent, amps = _either("amps", sending_amps, receiving_amps, size)
        try:
            known = np.concatenate(np.broadcast_arrays(volts, amps), axis=-1)
        except ValueError:
            raise InputError(f"the voltages' shape {volts.shape} does not fit the currents' {amps.shape}") from None
        # What is known, in terms of the receiving end's voltages and currents.
        at_sending_end = np.repeat([voltage_sent, current_sent], size)
        relation = np.where(at_sending_end[:, None], self._chain, np.eye(2 * size))
        received = np.linalg.solve(relation, known[..., None])[..., 0]
        return LineEnds(
            *(
                LineEnd(state[..., :size], state[..., size:], state[..., size:] @ transfer.T)
                for state, transfer in zip((received @ self._chain.T, received), self._neutral_transfers, strict=True)
            )
        )


def two_port(
    z_ohm: ArrayLike,
    y_siemens: ArrayLike | None = None,
    *,
    model: TwoPortModel = "exact",
    neutral_transfer: ArrayLike | None = None,
) -> TwoPort:
    """The two-port of a whole line, from its series impedance `z_ohm` and its total shunt admittance `y_siemens`.

    Each is n x n, or a single number. The `model` "exact" is one pi; "modified" omits the admittance; "approximate"
    also takes the line as transposed; "distributed" spreads the constants along the line. `neutral_transfer`, from
    `LineConstants`, parts the neutral from the earth. Returns a `TwoPort`, whose `ends` solves it.

    Example: `two_port(10 * line.z_ohm_per_km, 10 * line.y_siemens_per_km).a`
    """
    z = np.atleast_2d(finite_array("z_ohm", z_ohm))
    y = np.zeros_like(z) if y_siemens is None else np.atleast_2d(finite_array("y_siemens", y_siemens))
    size = len(z)
    transfer = np.zeros((0, size), complex)
    if neutral_transfer is not None and np.size(neutral_transfer):
        transfer = np.atleast_2d(finite_array("neutral_transfer", neutral_transfer))
    problems = list(one_of(TwoPortModel, model=model))
    if z.shape != (size, size) or y.shape != z.shape:
        problems.append(f'"z_ohm" and "y_siemens" must be square and of one size (they are {z.shape} and {y.shape})')
    if transfer.shape[1:] != (size,):
        problems.append(f'"neutral_transfer" must have {counted(size, "column")} (its shape is {transfer.shape})')
    raise_if_any(problems)
    if y.any() and not y.imag.any():
        warn('"y_siemens" is real, and so a conductance. The admittance of a capacitance is imaginary: 10e-6j')
    elif model == "exact" and np.abs(z @ y).max() > _MAX_USUAL_ZY:
        warn('the line is too long for one pi. Check that "y_siemens" is in siemens, or use the model "distributed"')
    if model == "distributed":
        z, y = equivalent_pi(z, y)
    elif model != "exact":
        y = np.zeros_like(z)
    if model == "approximate":
        # A missing phase is a row of zeros, and takes no part in the transposition.
        circuits = [[k for k in circuit if z[k].any()] for circuit in usual_circuits(range(size))]
        z, transfer = mean_over_orders(z, circuits), mean_columns(transfer, circuits)
    identity = np.eye(size, dtype=complex)
    return TwoPort(identity + z @ y / 2, z, y + y @ z @ y / 4, identity + y @ z / 2, (transfer, transfer))


def _either(unit: str, sending: ArrayLike | None, receiving: ArrayLike | None, size: int) -> tuple[bool, ComplexArray]:
    """Whether the one given is the sending end's, and its values."""
    if (sending is None) == (receiving is None):
        raise InputError(f'give either "sending_{unit}" or "receiving_{unit}"')
    name = f"receiving_{unit}" if sending is None else f"sending_{unit}"
    phasors = finite_array(name, receiving if sending is None else sending)
    if phasors.shape[-1] != size:
        raise InputError(f'"{name}" must hold a phasor for each conductor: {size}, not {phasors.shape[-1]}')
    return sending is not None, phasors


def _phases(phasors: ComplexArray) -> ComplexArray:
    """The first three conductors, or NaN if there are fewer."""
    return phasors[..., :3] if phasors.shape[-1] >= 3 else np.full((*phasors.shape[:-1], 3), np.nan, complex)
