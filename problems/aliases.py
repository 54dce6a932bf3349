"""The one table of released names that have moved, and the import hook that keeps them working.

An old module path gives the very module at the new path, so classes and settings are shared.
"""

import importlib
import importlib.util
import pkgutil
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

# A key is a module, or `module:name` for something that was renamed or that left its module.
MOVED = {
    "bench.cluster": "bench.execution.cluster",
    "bench.comparison": "bench.running.trials",
    "bench.comparison:timing_turn": "bench.running.clocking:timing_turn",
    "bench.exam": "bench.measuring.exam",
    "bench.exam:MAX_BATCHED": "bench.measuring.sides:MAX_BATCHED",
    "bench.figures": "bench.presentation.figures",
    "bench.figures.canvas": "bench.presentation.figures.canvas",
    "bench.figures.comparison": "bench.presentation.figures.overview",
    "bench.figures.fields": "bench.presentation.figures.fields",
    "bench.figures.style": "bench.presentation.figures.style",
    "bench.fitting": "bench.running.fitting",
    "bench.fitting:CURVE_POINTS": "bench.running.journal:CURVE_POINTS",
    "bench.formats": "bench.presentation.formats",
    "bench.formats:latex": "bench.presentation.latex:latex",
    "bench.formats:latex_text": "bench.presentation.latex:latex_text",
    "bench.ladder": "bench.measuring.ladder",
    "bench.ladder:PAPER_SHARE": "bench.measuring.climbing:PAPER_SHARE",
    "bench.ladder:climb": "bench.measuring.climbing:climb",
    "bench.ladder:time_paper_solver": "bench.measuring.climbing:time_paper_solver",
    "bench.metrics": "bench.measuring.metrics",
    "bench.output": "bench.running.folder",
    "bench.output:Output": "bench.running.folder:RunFolder",
    "bench.plan": "bench.planning.plan",
    "bench.pools": "bench.execution.pools",
    "bench.previews": "bench.measuring.previews",
    "bench.provenance": "bench.measuring.provenance",
    "bench.publish": "bench.commands.publish",
    "bench.publish:FIGURE": "bench.presentation.publish:FIGURE",
    "bench.publish:MARKED": "bench.presentation.publish:MARKED",
    "bench.publish:headline": "bench.presentation.headline:headline",
    "bench.records": "bench.measuring.records",
    "bench.report": "bench.presentation.report",
    "bench.report.page": "bench.presentation.report.page",
    "bench.report.page:write_report": "bench.studies.report:write_report",
    "bench.report.viewers": "bench.presentation.report.viewers",
    "bench.report:__all__": "bench.studies.report:__all__",
    "bench.report:write_report": "bench.studies.report:write_report",
    "bench.runner": "bench.running.runner",
    "bench.specs": "bench.planning.specs",
    "bench.speedups": "bench.measuring.speedups",
    "bench.studies.study:common_notes": "bench.presentation.notes:common_notes",
    "bench.studies.study:error_cell": "bench.presentation.cells:error_cell",
    "bench.summary": "bench.presentation.summary",
    "bench.summary:count": "bench.presentation.quantities:count",
    "bench.summary:duration": "bench.presentation.quantities:duration",
    "bench.summary:fit_notes": "bench.presentation.notes:fit_notes",
    "bench.summary:memory": "bench.presentation.quantities:memory",
    "bench.summary:optional": "bench.presentation.quantities:optional",
    "bench.summary:ratio": "bench.presentation.quantities:ratio",
    "bench.summary:reference_notes": "bench.presentation.notes:reference_notes",
    "bench.summary:scientific": "bench.presentation.quantities:scientific",
    "bench.tables": "bench.presentation.tables",
    "bench.tables:COST": "bench.presentation.columns:COST",
    "bench.tables:Column": "bench.presentation.columns:Column",
    "bench.tables:ERRORS": "bench.presentation.columns:ERRORS",
    "bench.tables:LEGENDS": "bench.presentation.columns:LEGENDS",
    "bench.tables:SPEED": "bench.presentation.columns:SPEED",
    "bench.tables:SUMMARY": "bench.presentation.columns:SUMMARY",
    "bench.thinning": "bench.planning.thinning",
    "bench.timing": "bench.measuring.timing",
    "bench.verdict": "bench.presentation.verdict",
    "bench.worker": "bench.execution.worker",
    "bench.worker:STORAGE_ERRORS": "bench.execution.failures:STORAGE_ERRORS",
    "bench.worker:peak_memory": "bench.measuring.memory:peak_memory",
    "methods.basis": "methods.linear.basis",
    "methods.basis:BLOCK_ENTRIES": "methods.linear.svd:BLOCK_ENTRIES",
    "methods.basis:EXACT_UP_TO": "methods.linear.svd:EXACT_UP_TO",
    "methods.basis:KRYLOV_DEPTH": "methods.linear.svd:KRYLOV_DEPTH",
    "methods.basis:OVERSAMPLING": "methods.linear.svd:OVERSAMPLING",
    "methods.basis:SMALLEST": "methods.linear.svd:SMALLEST",
    "methods.basis:TRIAL_RANK": "methods.linear.svd:TRIAL_RANK",
    "methods.basis:gram": "methods.linear.svd:gram",
    "methods.deeponet": "methods.neural.deeponet",
    "methods.holdout": "methods.linear.holdout",
    "methods.interp": "methods.linear.interp",
    "methods.interpolant": "methods.linear.interpolant",
    "methods.interpolant:ParameterScaling": "methods.scaling:ParameterScaling",
    "methods.jets": "methods.linear.jets",
    "methods.latent_table": "methods.linear.latent_table",
    "methods.neural.scaling:FieldScales": "methods.field_scaling:FieldScales",
    "methods.neural.training:CHECKPOINT_SECONDS": "methods.checkpoint:CHECKPOINT_SECONDS",
    "methods.operator_inference": "methods.linear.operator_inference",
    "methods.operator_inference:OperatorModel": "methods.linear.operator_inference:InferredModel",
    "methods.operators.model:Scaling": "methods.operators.state:Scaling",
    "methods.operators.training:CHECKPOINT_SECONDS": "methods.checkpoint:CHECKPOINT_SECONDS",
    "methods.pod": "methods.linear.pod",
    "methods.pod_galerkin": "methods.linear.pod_galerkin",
    "methods.pod_galerkin:GalerkinModel": "methods.linear.pod_galerkin:PodGalerkinModel",
    "methods.pod_rbf": "methods.linear.pod_rbf",
    "methods.quadratic_manifold": "methods.linear.quadratic_manifold",
    "methods.sampled": "methods.linear.sampled",
    "problems.advection": "problems.pdes.advection",
    "problems.burgers": "problems.pdes.burgers",
    "problems.explicit": "problems.solvers.explicit",
    "problems.grid_solver": "problems.solvers.grid_solver",
    "problems.harmonics": "problems.solvers.harmonics",
    "problems.inviscid_burgers": "problems.pdes.inviscid_burgers",
    "problems.paper_solvers": "problems.solvers.paper_solvers",
    "problems.rde": "problems.pdes.rde",
    "problems.readers.axes": "problems.readers.inference.axes",
    "problems.readers.cells:cell_weights": "problems.simplices:cell_weights",
    "problems.readers.cells:centres": "problems.simplices:centres",
    "problems.readers.cells:node_weights": "problems.simplices:node_weights",
    "problems.readers.coordinates": "problems.readers.inference.coordinates",
    "problems.readers.coordinates:Coordinates": (
        "problems.readers.inference.coordinates:CoordinateArrays"
    ),
    "problems.readers.filenames": "problems.readers.inference.filenames",
    "problems.readers.files:combine": "problems.readers.inference.companions:combine",
    "problems.readers.hdf5": "problems.readers.formats.hdf5",
    "problems.readers.layout": "problems.readers.inference.layout",
    "problems.readers.matlab": "problems.readers.formats.matlab",
    "problems.readers.mesh": "problems.readers.formats.mesh",
    "problems.readers.netcdf": "problems.readers.formats.netcdf",
    "problems.readers.npy": "problems.readers.formats.npy",
    "problems.readers.parameters": "problems.readers.inference.parameters",
    "problems.readers.parameters:MAX_RUNS": "problems.readers.inference.pieces:MAX_RUNS",
    "problems.readers.parameters:read_run_table": "problems.readers.tables:read_run_table",
    "problems.readers.parameters:split_runs": "problems.readers.inference.pieces:split_runs",
    "problems.readers.pdebench": "problems.readers.formats.pdebench",
    "problems.readers.runs": "problems.readers.inference.runs",
    "problems.readers.space": "problems.readers.inference.space",
    "problems.readers.space:ends_repeat": "problems.readers.inference.periods:ends_repeat",
    "problems.readers.space:find_period": "problems.readers.inference.periods:find_period",
    "problems.readers.space:make_periodic": "problems.readers.inference.periods:make_periodic",
    "problems.readers.table": "problems.readers.tables",
    "problems.readers.text": "problems.readers.formats.text",
    "problems.readers.text:Table": "problems.readers.formats.text:TextTable",
    "problems.readers.vtk": "problems.readers.formats.vtk",
    "problems.readers.well": "problems.readers.formats.well",
    "problems.readers.xdmf": "problems.readers.formats.xdmf",
    "problems.registry:get_problem": "problems.lookup:get_problem",
    "problems.resample": "problems.solvers.resample",
    "problems.shallow_water": "problems.pdes.shallow_water",
    "problems.stencil": "problems.solvers.stencil",
    "problems.vlasov": "problems.pdes.vlasov",
    "problems.wave": "problems.pdes.wave",
}


def current(address: str) -> str:
    """Today's form of `module` or `module:name`."""
    module, colon, name = address.partition(":")
    return MOVED.get(address) or MOVED.get(module, module) + colon + name


def offer_old_names(old: str) -> None:
    """Let the module that was imported as `old` answer to the names that it has lost."""

    def look_up(name: str) -> Any:
        if target := MOVED.get(f"{old}:{name}"):
            return pkgutil.resolve_name(target)
        if f"{old}.{name}" in MOVED:
            return importlib.import_module(f"{old}.{name}")  # by its old path, with its old names
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    vars(sys.modules[old])["__getattr__"] = look_up


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
        offer_old_names(module.__name__)

    def get_code(self, name: str) -> CodeType:
        """For `python -m`."""
        spec: Any = importlib.util.find_spec(MOVED[name])
        return spec.loader.get_code(spec.name)


sys.meta_path.insert(0, _OldPaths())  # first, or a moved package would load its modules twice
