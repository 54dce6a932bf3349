"""What rombench offers to users' code, beyond the names in each `__all__`.

These are the names that the README, the docs and the examples use, and the classes that the offered
functions return. An entry keeps the path under which it was first offered.
"""

DOCUMENTED = (
    "bench.records:LadderRecord",
    "bench.records:Record",
    "bench.records:Results",
    "bench.records:Row",
    "bench.tables:to_frame",
    "methods.basis:Basis",
    "methods.basis:decompose",
    "methods.conformance:check",
    "methods.contract:Fitted",
    "methods.contract:require",
    "methods.neural.training:Training",
    "methods.operators.method:NeuralOperator",
    "methods.surrogate:OutsideTrainingWarning",
    "methods.surrogate:Surrogate",
    "methods.surrogate:load_model",
    "problems.device:current_device",
    "problems.equation:Derivative",
    "problems.equation:Equation",
    "problems.equation:Fields",
    "problems.generated:GeneratedProblem",
    "problems.periodic:PeriodicProblem",
    "problems.resample:interpolation_matrix",
    "problems.resample:resample",
    "problems.store:StoredDataset",
)
