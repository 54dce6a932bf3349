"""No program holds a batched LAPACK call. They are only lowered, so that a fault cannot hang."""

import re

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from methods.latent.gplasdi import identify
from methods.training.soap import scale_by_soap
from methods.xla import map_matrices

STACK = np.random.default_rng(0).normal(size=(3, 5, 5)).astype(np.float32) + 4 * np.eye(5)


def lapack_ranks(function, *arguments):
    """The numbers of axes of the matrices that the function gives to LAPACK on a CPU."""
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cpu",)).as_text()
    shapes = re.findall(r"custom_call @lapack_.* : \(tensor<([^>]*)>", text)
    return {shape.count("x") for shape in shapes}


def test_mapped_matrices_reach_lapack_singly_and_give_the_same_values():
    def batched(stack):
        return jnp.square(jnp.linalg.solve(stack, STACK.mT)).sum()

    def mapped(stack):
        return jnp.square(map_matrices(jnp.linalg.solve, stack, STACK.mT)).sum()

    assert lapack_ranks(jax.grad(batched), STACK) == {3}
    assert lapack_ranks(jax.grad(mapped), STACK) == {2}
    expected = map(np.linalg.solve, STACK, STACK.mT)
    assert_allclose(map_matrices(jnp.linalg.solve, STACK, STACK.mT), [*expected], atol=1e-5)


def test_soap_decomposes_one_matrix_at_a_time():
    weights, soap = [*STACK, *STACK[:2, :3], STACK[0, :1]], scale_by_soap()
    assert lapack_ranks(soap.update, weights, jax.eval_shape(soap.init, weights)) == {2}


def test_gplasdi_identifies_one_run_at_a_time():
    def loss(states):
        return jnp.square(identify(states, np.linspace(0, 1, 5), 1e-3)[1]).sum()

    assert lapack_ranks(jax.grad(loss), STACK) == {2}
