"""The checks that every method must pass, built in or not: `rombench check SPEC`."""

from methods.conformance.case import fit_with_prerequisite
from methods.conformance.suite import check

__all__ = ["check", "fit_with_prerequisite"]
