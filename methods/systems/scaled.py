"""A discrete system as the matrices to reduce, and the model that a projection of those gives."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from methods.linear.basis import Basis, field_scales, metric, pod_of
from methods.linear.driven import DrivenModel, OutputModel, ReducedTerms
from methods.linear.projected_system import equation_weights, first_frame, project
from methods.linear.sampled import Sampled
from problems.matrices import Matrices
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories

FIELD_OUTPUTS = 12  # POD coefficients that stand in for a system's outputs, if it names none
CANCELLED = 1e-12  # of its parts: a constant source that is only round-off


class ScaledSystem:
    """A system for the change from its first frame, in which no unit matters.

    Values that never change are left out, each field is divided by its scale, and each input by its
    range. A system with a hidden state is taken as it is given.
    """

    def __init__(self, data: Trajectories, system: DiscreteSystem) -> None:
        system.check(data)
        self.data, self.system, self.scales = data, system, field_scales(data)
        inputs = np.concatenate([signal.values for signal in data.inputs])
        self.middles, self.ranges = inputs.mean(axis=0), np.ones(inputs.shape[1])
        if system.state_is_hidden:
            self.offset = np.zeros(system.outputs.shape[1])
            self.lift = self.weigh = sparse.eye_array(len(self.offset), format="csc")
            return
        self.ranges = np.where(np.ptp(inputs, axis=0) > 0, np.ptp(inputs, axis=0), 1.0)
        self.first, self.first_time = first_frame(data)
        self.offset, units = self.first.ravel().astype(float), np.tile(self.scales, len(self.first))
        changes = np.any([(run != self.first).any(axis=0) for run in data.values], axis=0)
        free = np.flatnonzero(changes.ravel() & np.isfinite(units))
        self.lift = sparse.diags_array(np.nan_to_num(units, posinf=0), format="csc")[:, free]
        weights = equation_weights(system, self.scales, data.domain.size)
        self.weigh = sparse.diags_array(weights) @ self.lift

    def at(self, mu: np.ndarray) -> Matrices:
        """Return the matrices at some parameters. A constant source counts as one more input."""
        system, size, names = self.system, len(self.offset), list(self.system.input_names)
        dynamics, drive = sparse.csc_array((size, size)), np.zeros((size, len(names)))
        parts = np.zeros((2, size))  # the constant, and the size of what it is summed from
        for factor, term in zip(system.coefficients(mu), system.terms, strict=True):
            array = factor * term.array
            if term.input:
                drive[:, names.index(term.input)] += array
            elif np.ndim(array) == 1:
                parts += array, abs(array)
            else:
                dynamics += (array := sparse.csc_array(array))
                parts += array @ self.offset, abs(array) @ abs(self.offset)
        drive, (constant, sizes) = self.weigh.T @ drive, parts @ self.weigh
        columns = drive * self.ranges
        unmatched = constant - columns @ linalg.lstsq(columns, constant)[0]
        if linalg.norm(unmatched) > CANCELLED * linalg.norm(sizes):
            columns = np.column_stack([columns, constant + drive @ self.middles])
        dynamics, direct = self._scaled(dynamics), np.zeros((len(self._outputs), columns.shape[1]))
        return Matrices(dynamics, columns, self._outputs, direct, self.mass)

    @cached_property
    def mass(self) -> sparse.csc_array:
        mass = self.system.mass
        return self._scaled(sparse.eye_array(len(self.offset)) if mass is None else mass)

    def model(
        self, modes: np.ndarray, tests: np.ndarray, bound: float | None
    ) -> DrivenModel | OutputModel:
        """Return the model of a projection.

        Args:
            modes: The modes (n, r) of the matrices.
            tests: The vectors (n, r) that their equations are multiplied by.
            bound: A bound on the H-infinity error of that projection of the matrices, or None.
        """
        data, system = self.data, self.system
        modes, tests = self.lift @ modes, self.weigh @ tests
        if not system.state_is_hidden:  # a basis is orthonormal
            roots = np.sqrt(metric(data.domain, self.scales)).reshape(-1, 1)
            factor = np.linalg.qr(roots * modes, mode="r")
            modes, tests = linalg.solve_triangular(factor, modes.T, "T").T, np.linalg.qr(tests)[0]
        mass, terms = project(system, tests.T, modes.T, self.offset)
        reduced = ReducedTerms.of(np.linalg.inv(mass) @ terms, system)
        if bound is not None and system.outputs is not None:
            reduced = replace(reduced, error_bound=bound / float(self.ranges.min()))
        shape = (-1, *data.values.shape[2:])
        if system.state_is_hidden:
            direct = np.zeros((system.outputs.shape[0], len(self.ranges)))
            direct += 0 if system.feedthrough is None else system.feedthrough
            readout = np.hstack([system.outputs @ modes, direct]).T.reshape(shape)
            return OutputModel(Sampled(readout, data.domain), reduced, float(data.times[0]))
        stored = np.vstack([modes.T, self.offset]).reshape(shape).astype(data.values.dtype)
        basis = Basis(Sampled(stored, data.domain), self.scales, np.ones(len(mass)), centred=True)
        size = max(basis.squared_norms(run - self.first).max() for run in data.values) ** 0.5
        return DrivenModel(basis, reduced, float(size), self.first_time)

    @cached_property
    def _outputs(self) -> np.ndarray:
        if self.system.outputs is not None:
            return (sparse.csr_array(self.system.outputs) @ self.lift).toarray()
        basis, _ = pod_of(self.data, FIELD_OUTPUTS)
        return (basis.modes.values[:-1] * basis.metric).reshape(basis.rank, -1) @ self.lift

    def _scaled(self, matrix: sparse.sparray | np.ndarray) -> sparse.csc_array:
        return sparse.csc_array(self.weigh.T @ sparse.csc_array(matrix) @ self.lift)
