"""Other people's files as datasets.

An import is one forward pipeline, which `importer` runs: `files` chooses each file's reader from
`formats`, which gives named, lazy arrays (`source`), and `inference` turns these into Trajectories.
`options`, `readings` and `cells` are the vocabulary that both sides share.
"""

from problems.readers.importer import Inspection, import_files, inspect_files
from problems.readers.options import ImportOptions
from problems.readers.readings import AmbiguityError, Reading

__all__ = [
    "AmbiguityError",
    "ImportOptions",
    "Inspection",
    "Reading",
    "import_files",
    "inspect_files",
]
