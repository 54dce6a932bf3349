"""Linear systems to put in files, and their responses by python-control."""

import control
import h5py
import numpy as np
import scipy.io
from scipy import linalg, sparse

from methods import Context, Query


def chain(masses=10):
    """Damped masses on springs, pushed at both ends. One output is a place, and one a speed."""
    springs = 400 * (2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1))
    one, zero = np.eye(masses), np.zeros((masses, masses))
    A = np.block([[zero, one], [-springs, -0.01 * springs - 0.5 * one]])
    E = np.diag(np.r_[np.ones(masses), np.linspace(1, 3, masses)])
    both = np.eye(2 * masses)
    B, C = both[:, [masses, -1]], both[[masses // 2, -2]] * [[300], [10]]
    return {"A": A, "B": B, "C": C, "D": np.array([[0, 0.1], [0, 0]]), "E": E}


def plate(side):
    """Heat in a sparse square with a wind, heated in one part and measured in two others."""
    line = sparse.diags_array([1.1, -2, 0.9], offsets=[-1, 0, 1], shape=(side, side)) * side**2
    x = np.linspace(0, 1, side**2)
    A, E = sparse.kronsum(line, line, "csc"), sparse.diags_array(1 + x, format="csc")
    return {"A": A, "B": 1.0 * (x < 0.3)[:, None], "C": np.array([x > 0.8, x < 0.1]) / side, "E": E}


def oracle(given):
    A, B, C, E = (sparse.csc_array(given[name]).toarray() for name in "ABCE")
    return control.ss(np.linalg.solve(E, A), np.linalg.solve(E, B), C, given.get("D", 0))


def response(system, signal, times):
    """The outputs (k, o) at even times, on which the signal's corners lie."""
    if signal.hold == "step":
        system = system.sample(times[1], "zoh")
    return control.forced_response(system, times, signal.at(times).T, squeeze=False).outputs.T


def peak_error(system, form, frequencies):
    """The largest gain, among some frequencies, of the difference from a StateSpace."""

    def gains(each):
        poles, vectors = np.linalg.eig(each.A)
        left, right = each.C @ vectors, np.linalg.solve(vectors, each.B)
        return left / (1j * frequencies[:, None, None] - poles) @ right + each.D

    return np.linalg.norm(gains(system) - gains(form), 2, axis=(1, 2)).max()


def hankel_values(system):
    reached = linalg.solve_continuous_lyapunov(system.A, -system.B @ system.B.T)
    seen = linalg.solve_continuous_lyapunov(system.A.T, -system.C.T @ system.C)
    return np.sqrt(np.sort(np.abs(np.linalg.eigvals(reached @ seen)))[::-1])


def reduced(how, problem):
    """The model of a file's system, from one short run, and its form."""
    signal = problem.signal(0, problem.times[:5])
    data = problem.solve((), problem.solver(), signal)
    model = how.fit(data, problem.system, Context())
    return model, model.state_space(
        Query(np.zeros(0), 0, data.values[0, 0], data.times, data.domain)
    )


def saved(path, given):
    scipy.io.savemat(path, given)
    return path


def saved_as_v73(path, given):
    """HDF5 after a header of 512 bytes, in MATLAB's layout. A dict becomes a struct."""

    def write(group, variables):
        for name, value in variables.items():
            if isinstance(value, dict):
                write(item := group.create_group(name), value)
            elif sparse.issparse(value):
                item, value = group.create_group(name), value.tocsc()
                item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
                item["jc"] = value.indptr.astype("u8")
                if value.nnz:
                    item["data"], item["ir"] = value.data, value.indices.astype("u8")
            elif not np.size(value):
                item = group.create_dataset(name, data=np.zeros(2, "u8"))
                item.attrs["MATLAB_empty"] = np.uint8(1)
            else:
                item = group.create_dataset(name, data=np.atleast_2d(value).T)
            item.attrs["MATLAB_class"] = np.bytes_(
                "struct" if isinstance(value, dict) else "double"
            )

    with h5py.File(path, "w", userblock_size=512) as file:
        write(file, given)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path
