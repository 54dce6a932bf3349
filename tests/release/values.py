"""Opens each stored file in tests/data with whichever rombench is imported, as JSON values."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import bench
from bench.studies import studies_in
from methods import Model, archive
from methods.surrogate import load_model
from problems import read_dataset

DATA = Path(__file__).parents[1] / "data"
LONGEST_ARRAY = 8  # a longer one is described by a few sums


def stored_files() -> list[str]:
    """List them, but for the models whose answers lie beside them."""
    patterns = ("dataset-*.nc", "records-*", "study-*", "models-*/*.npz")
    paths = [path for pattern in patterns for path in sorted(DATA.glob(pattern))]
    paths = [path for path in paths if not (path.parent / "answers.json").exists()]
    return [path.relative_to(DATA).as_posix() for path in paths]


def open_stored(name: str) -> Any:
    openers = {"dataset": _dataset, "records": _records, "study": _study, "models": _model}
    return _plain(openers[name.partition("-")[0]](DATA / name))


def _dataset(path: Path) -> dict[str, Any]:
    stored = read_dataset(path)
    return {"stored": stored, "digest": stored.data.digest}


def _records(folder: Path) -> dict[str, Any]:
    results = bench.read_results(folder)
    rows = json.loads(bench.render(results, "json"))
    return {
        "records": {record.name: record for record in (*results.records, *results.ladders)},
        "rows": {f"{row['problem']} {row['method']} {row['seed']}": row for row in rows},
        "columns": dict.fromkeys(bench.table(folder).columns),
    }


def _study(folder: Path) -> dict[str, Any]:
    return {
        **_records(folder),
        "studies": list(studies_in(folder)),
        "archives": {path.name: archive.load(path) for path in folder.glob("studies/*.npz")},
    }


def _model(path: Path) -> dict[str, Any]:
    """What a user sees of it. How it keeps its weights is its own affair."""
    surrogate = load_model(path)
    model, frames = surrogate.model, surrogate.first_frames
    if frames.steady:
        answer = surrogate.predict(frames.parameters.mean(axis=0)).values
    elif isinstance(model, Model):
        mu = np.full(len(frames.parameter_names), 0.9)
        points = np.outer([0.5, 4.0], np.ones(len(frames.domain.axes)))
        answer = surrogate.predict(mu, times=[0.1, 0.3], points=points).values
    else:
        shape = frames.values.shape[1:]
        answer = model.project(np.arange(np.prod(shape), dtype=float).reshape(shape))
    return {
        "method": surrogate.method,
        "times": surrogate.times,
        "first_frames": frames.digest,
        "parameter_count": model.parameter_count,
        "latent_dim": model.latent_dim,
        "answer": answer,
    }


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = dataclasses.fields(value)
        return {field.name: _plain(getattr(value, field.name)) for field in fields}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [_plain(item) for item in value]
        is_long = len(items) > LONGEST_ARRAY and all(isinstance(item, float) for item in items)
        return _plain(np.array(items)) if is_long else items
    if isinstance(value, np.ndarray):
        numbers = value.astype(float).ravel()
        if numbers.size > LONGEST_ARRAY:
            ramp = np.linspace(0, 1, numbers.size)
            numbers = np.array([numbers.sum(), numbers @ ramp, numbers @ numbers])
        return {"shape": list(value.shape), "numbers": numbers.tolist()}
    return value.item() if isinstance(value, np.generic) else value
