import pytest

from pfcore.solver.timeseries import stepper
from pfcore.solver.timeseries.steps import SolvedBy


@pytest.fixture(params=[SolvedBy.BATCH, SolvedBy.STEPWISE], ids=lambda way: way.name.lower())
def way(request, monkeypatch):
    """Each kernel in turn: batches are made however few the steps, or never."""
    monkeypatch.setattr(stepper, "_MIN_BATCH_STEPS", 1 if request.param == SolvedBy.BATCH else 10**9)
    monkeypatch.setattr(stepper, "_MIN_BATCH_VALUES", 0)
    return request.param
