"""Studies: named runs, and the tables and figures that answer their question. One file each."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.measuring.record_files import read_results, records_digest
from bench.measuring.records import Results
from bench.presentation import formats
from bench.presentation.figures.style import styled
from bench.running.runner import execute
from bench.running.trials import Report, no_report
from bench.studies import (
    conservation,
    data_efficiency,
    fresh_values,
    latent_dim,
    latent_space,
    literature,
    offline_time,
    speedup,
)
from bench.studies.study import Study
from problems.errors import InputError
from problems.storage.cache import check_writable, write_file
from problems.storage.guard import guarding

__all__ = ["STUDIES", "Study", "get_study", "run_study", "studies_in", "write_up"]

FORMAT_VERSION = 1  # of the file that names a folder's study
STUDIES = {
    "speedup": speedup.STUDY,
    "latent-dim": latent_dim.STUDY,
    "data-efficiency": data_efficiency.STUDY,
    "offline-time": offline_time.STUDY,
    "conservation": conservation.STUDY,
    "latent-space": latent_space.STUDY,
    "literature": literature.STUDY,
    "fresh-values": fresh_values.STUDY,
}

log = logging.getLogger("rombench")


def get_study(name: str) -> Study:
    """Look a study up.

    Args:
        name: A key of `STUDIES`.

    Returns:
        The study.

    Raises:
        InputError: There is none of that name.
    """
    if name not in STUDIES:
        raise InputError(f"unknown study {name!r}; choose from {', '.join(STUDIES)}")
    return STUDIES[name]


def run_study(name: str, out: Path, progress: Report = no_report, **options: Any) -> Results:
    """Do a study's runs. Rows that the folder already holds are not computed again.

    Args:
        name: A key of `STUDIES`.
        out: The folder for records and models. `write_up` makes the table and figures from it.
        progress: Called with a label for the work in hand, the steps done, and their total (0 if
            that is not known).
        **options: Fields of `Plan` that replace the study's own, such as `problems` or `seeds`.

    Returns:
        The records of these runs.

    Raises:
        InputError: The name or an option is wrong, or the folder cannot be written.
    """
    study = get_study(name)
    plan = replace(study.plan, out=out, **options)
    plans = list(study.vary(plan))
    with guarding(plan.force, {"dataset": plan.problems, "plug-in": plan.methods}) as guard:
        guard.share(out / "table.md", out / "studies")
        check_writable(out / "studies")
        # Written first, so that a report finds an unfinished study too.
        write_file(out / "studies" / f"{name}.json", json.dumps({"format": FORMAT_VERSION}) + "\n")
    results = execute(plans, progress)
    study.analyse(plan, results)
    return results


def write_up(name: str, folder: Path, *, force: bool = False) -> str:
    """Write a study's `table.md` and `figures/`, from all records in a folder.

    Args:
        name: A key of `STUDIES`.
        folder: The folder that `run_study` wrote.
        force: Whether to replace files that rombench did not write.

    Returns:
        The Markdown of `table.md`.

    Raises:
        InputError: The name is unknown, the folder holds no records, or another file is in
            the way.
    """
    study, results = get_study(name), read_results(folder)
    source = records_digest(folder)
    with guarding(force) as guard, styled():
        guard.share(folder / "table.md", folder / "figures")
        for chart in study.all_charts(results, folder):
            chart.save(folder / "figures", source)
        text = formats.markdown(study.all_tables(results))
        write_file(folder / "table.md", text)
    return text


def studies_in(folder: Path) -> dict[str, Study]:
    """Find the studies that were run into a folder.

    Args:
        folder: A folder of results.

    Returns:
        The studies by name. One whose file cannot be read is named in a warning and left out.
    """
    found = {}
    for path in sorted((folder / "studies").glob("*.json")):
        try:
            found[path.stem] = _read_study(path)
        except InputError as error:
            log.warning("leaving out %s: %s", path, error)
        except (OSError, ValueError, KeyError, TypeError) as error:
            log.warning("leaving out %s: damaged (%r)", path, error)
    return found


def _read_study(path: Path) -> Study:
    version = json.loads(path.read_bytes())["format"]
    if version > FORMAT_VERSION:
        raise InputError(
            f"study format {version} is newer than this release reads; upgrade rombench"
        )
    return get_study(path.stem)
