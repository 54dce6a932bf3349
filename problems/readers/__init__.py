"""Other people's files as datasets.

An import is one forward pipeline, which `importer` runs: `files` chooses each file's reader from
`formats`, which gives named, lazy arrays (`source`), and `inference` turns these into Trajectories.
`names`, `options` and `cells` are the vocabulary that both sides share.
"""

from problems.readers.importer import Inspection, import_files, inspect_files
from problems.readers.options import ImportOptions

__all__ = ["ImportOptions", "Inspection", "import_files", "inspect_files"]
