"""Other people's files as datasets.

A small reader per format yields named, lazy arrays (`source`). `layout` finds what their axes mean, `parameters`
which run and time they belong to, and `runs` streams them out as Trajectories.
"""

from problems.aliases import offer_old_names
from problems.readers.importer import Inspection, import_files, inspect_files
from problems.readers.options import ImportOptions

__all__ = ["ImportOptions", "Inspection", "import_files", "inspect_files"]

offer_old_names(__name__)
