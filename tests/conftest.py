import matplotlib
import pytest

from pfcore.cli.app import main
from tests.simple import STILL_WORKING, study66

matplotlib.use("agg")


@pytest.fixture(scope="session")
def net():
    """The nine-bus 66 kV study."""
    return study66()


@pytest.fixture
def pfcore(capsys, tmp_path, monkeypatch):
    """Runs the program in an empty folder. Gives its exit status, and all that it printed with single spaces."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        printed, complaints = capsys.readouterr()
        return ended.value.code or 0, " ".join(f"{printed} {STILL_WORKING.sub('', complaints)}".split())

    return run
