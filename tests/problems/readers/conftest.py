import itertools
import shlex

import pytest

from problems import InputError, read_dataset
from problems.readers import AmbiguityError, ImportOptions, import_files


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    (tmp_path / "input").mkdir()
    monkeypatch.chdir(tmp_path / "input")


@pytest.fixture
def load(tmp_path):
    """Import files, by default all in the current folder, and read the result back.

    `load.summary` is what the last import printed.
    """
    numbers = itertools.count()

    def load(*paths, **options):
        output = tmp_path / f"{next(numbers)}.nc"
        load.summary = import_files(paths or ".", output, ImportOptions(**options))
        return read_dataset(output).data

    return load


@pytest.fixture
def refusal(tmp_path):
    """The message with which an import stops, having written nothing."""

    def refusal(*paths, **options):
        with pytest.raises(InputError) as caught:
            import_files(paths or ".", tmp_path / "refused" / "out.nc", ImportOptions(**options))
        assert not list(tmp_path.glob("refused/*"))
        return str(caught.value)

    return refusal


@pytest.fixture
def readings(tmp_path, load):
    """The dataset of each reading with which an import stops, by the options of its command.

    `readings.cause` is why the last one stopped.
    """

    def readings(*paths, **options):
        with pytest.raises(AmbiguityError) as caught:
            import_files(paths or ".", tmp_path / "stopped.nc", ImportOptions(**options))
        assert not (tmp_path / "stopped.nc").exists()
        readings.cause = caught.value.cause
        return {
            " ".join(shlex.split(own.command)[2 + max(len(paths), 1) : -2]): load(
                *paths, **own.options
            )
            for own in caught.value.readings
        }

    return readings
