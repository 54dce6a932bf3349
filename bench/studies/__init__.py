"""Studies: named runs, and the tables and figures that answer their question. Each has a file here."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.measuring.records import Results, read_results, records_digest
from bench.presentation import formats
from bench.presentation.figures.style import styled
from bench.running.folder import check_writable
from bench.running.runner import execute
from bench.running.stages import Report
from bench.studies import (
    conservation,
    data_efficiency,
    latent_dim,
    latent_space,
    literature,
    speedup,
)
from bench.studies.study import Study
from problems.cache import atomic_write
from problems.errors import InputError

__all__ = ["STUDIES", "Study", "get_study", "run_study", "studies_in", "write_up"]

FORMAT_VERSION = 1  # of the file that names a folder's study
STUDIES = {
    "speedup": speedup.STUDY,
    "latent-dim": latent_dim.STUDY,
    "data-efficiency": data_efficiency.STUDY,
    "conservation": conservation.STUDY,
    "latent-space": latent_space.STUDY,
    "literature": literature.STUDY,
}

log = logging.getLogger("rombench")


def get_study(name: str) -> Study:
    if name not in STUDIES:
        raise InputError(f"unknown study {name!r}; choose from {', '.join(STUDIES)}")
    return STUDIES[name]


def run_study(
    name: str, out: Path, progress: Report = lambda label, done, total: None, **options: Any
) -> Results:
    """The options replace fields of the study's Plan. Rows that the folder already holds are not computed again."""
    study = get_study(name)
    plan = replace(study.plan, out=out, **options)
    plans = list(study.vary(plan))
    check_writable(out / "studies")
    with atomic_write(
        out / "studies" / f"{name}.json"
    ) as temporary:  # first, for a report of an unfinished study
        temporary.write_text(json.dumps({"format": FORMAT_VERSION}) + "\n")
    results = execute(plans, progress)
    study.analyse(plan, results)
    return results


def write_up(name: str, folder: Path) -> str:
    """Write the study's figures and table.md from all records in the folder, and return the Markdown."""
    study, results = get_study(name), read_results(folder)
    source = records_digest(folder)
    with styled():
        for chart in study.all_charts(results, folder):
            chart.save(folder / "figures", source)
    text = formats.markdown(study.all_tables(results))
    with atomic_write(folder / "table.md") as temporary:
        temporary.write_text(text, encoding="utf-8")
    return text


def studies_in(folder: Path) -> dict[str, Study]:
    """Those that were run into a folder."""
    found = {}
    for path in sorted((folder / "studies").glob("*.json")):
        try:
            if (version := json.loads(path.read_bytes())["format"]) > FORMAT_VERSION:
                raise InputError(
                    f"study format {version} is newer than this release reads; upgrade rombench"
                )
            found[path.stem] = get_study(path.stem)
        except (OSError, ValueError, KeyError, TypeError) as error:
            log.warning(
                "leaving out %s: %s",
                path,
                error if isinstance(error, InputError) else f"damaged ({error!r})",
            )
    return found
