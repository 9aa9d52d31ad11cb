"""Inverter controls and batteries, against OpenDSS with its control tolerances tightened."""

from pathlib import Path

import pytest

import pfcore as pf
from tests.corpus import voltage_error_pu
from tests.opendss import engine
from tests.opendss.random_inverters import TIGHT

pytestmark = pytest.mark.filterwarnings("ignore::pfcore.errors.PfcoreWarning")
SHARED = Path(__file__).parents[3] / "shared"
AGREEMENT_PU = 1e-4


def solved_by_opendss(path):
    reference = engine.run(path)
    reference(f"batchedit invcontrol..* {TIGHT}\nset controlmode=static maxcontroliter=3000")
    _solve(reference, "solve")
    return reference


def errors_pu(path):
    """At the base values, and then at each step of the day."""
    net, reference = pf.read(path), solved_by_opendss(path)
    errors = [voltage_error_pu(pf.solve(net).nodes, engine.voltages(reference))]
    if net.profile is not None:
        run, reference = pf.solve_profile(net), engine.run(path)
        reference("set mode=daily stepsize=1h number=1 controlmode=static maxcontroliter=3000")
        for hour in net.profile.index:
            _solve(reference, "solve")
            errors.append(voltage_error_pu(run.at(hour).nodes, engine.voltages(reference)))
    return errors


def _solve(reference, command):
    """At a limit, OpenDSS can go on asking for a change that it cannot have, long after it has come to rest."""
    try:
        reference(command)
    except Exception as error:
        if "Max Control Iterations" not in str(error):
            raise
