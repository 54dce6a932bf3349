"""SOAP (Vyas et al., arXiv:2409.11321): Adam in the eigenbases of the gradients' covariances."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from methods.xla import map_matrices

WARM_UP_STEPS = 200
SLOW_MEMORY = 500  # the steps that the slow momentum remembers


class Moments(NamedTuple):
    """SOAP's state for a stack (b, m, n) of equally shaped matrices."""

    mean: Array  # of the gradient G
    square: Array  # of the rotated gradient
    left: Array  # mean of G G^T
    right: Array  # mean of G^T G
    left_basis: Array
    right_basis: Array


def scheduled_soap(
    rate: float,
    steps: int,
    slow_momentum: float = 0.0,
    weight_decay: float = 0.0,
    decays: Callable[[Any], Any] | None = None,
) -> optax.GradientTransformation:
    """Return SOAP with a short warm-up, and then a rate that falls linearly to zero.

    The numbers are part of its state, so one compilation serves any values of them.

    Args:
        rate: The greatest rate.
        steps: The length of the training.
        slow_momentum: The weight of a long mean of the directions.
        weight_decay: The decay of the weights, times `rate` and `steps`.
        decays: From the weights to a tree that says which of them decay. By default, all.
    """

    def build(rate: Any, steps: Any, slow: Any, decay: Any) -> optax.GradientTransformation:
        def schedule(step: Any) -> Array:
            rise = (step + 1) / jnp.minimum(WARM_UP_STEPS, steps / 5)
            return rate * jnp.minimum(rise, 1 - step / steps)

        parts = [scale_by_soap(b1=0.9 if slow_momentum else 0.95)]
        if slow_momentum:
            parts.append(add_slow_momentum(slow, steps))
        parts.append(optax.add_decayed_weights(decay, decays))
        return optax.chain(*parts, optax.scale_by_learning_rate(schedule))

    numbers = (rate, steps, slow_momentum, weight_decay / (rate * steps))
    return optax.inject_hyperparams(build)(*map(float, numbers))


def scale_by_soap(
    b1: float = 0.95, b2: float = 0.97, refresh: int = 20, warm: int = 200
) -> optax.GradientTransformation:
    """Return SOAP's direction, for trees of matrices.

    Args:
        b1: The decay of the gradient's mean.
        b2: The decay of its square and of its covariances.
        refresh: The steps between eigendecompositions.
        warm: For this many steps at the start, they come every fourth step.
    """

    def init(params: Any) -> tuple[Array, list[Moments]]:
        def start(stack: Array) -> Moments:
            left, right = (jnp.tile(jnp.eye(size), (len(stack), 1, 1)) for size in stack.shape[1:])
            zeros = jnp.zeros_like(stack)
            return Moments(zeros, zeros, 0 * left, 0 * right, left, right)

        return jnp.zeros((), jnp.int32), [start(stack) for stack in _stack(params)]

    def update(
        gradients: Any, state: Any, params: Any = None
    ) -> tuple[Any, tuple[Array, list[Moments]]]:
        count, groups = state
        due = count % jnp.where(count < warm, 4, refresh) == 1
        groups = lax.cond(due, lambda: [_renew(group) for group in groups], lambda: groups)
        count += 1
        correction = jnp.sqrt(1 - b2**count) / (1 - b1**count)

        def step(group: Moments, gradient: Array) -> tuple[Array, Moments]:
            rotated = group.left_basis.mT @ gradient @ group.right_basis
            group = group._replace(
                mean=b1 * group.mean + (1 - b1) * rotated,
                square=b2 * group.square + (1 - b2) * rotated**2,
                left=b2 * group.left + gradient @ gradient.mT,
                right=b2 * group.right + gradient.mT @ gradient,
            )
            direction = correction * group.mean * lax.rsqrt(group.square + 1e-20)
            return group.left_basis @ direction @ group.right_basis.mT, group

        directions, new = zip(*map(step, groups, _stack(gradients)), strict=True)
        return _unstack(directions, gradients), (count, list(new))

    return optax.GradientTransformation(init, update)


def add_slow_momentum(weight: float, steps: int) -> optax.GradientTransformation:
    """Add a long mean of the directions, after AdEMAMix (Pagliardini et al., arXiv:2409.03137).

    The mean is free of the minibatches' noise, so it can take far longer steps along the floor of
    a valley. It is taken of SOAP's directions, which are bounded, and not of the gradients.

    Args:
        weight: Its weight, reached halfway through. The latest direction has 1.
        steps: The length of the training.
    """

    def init(params: Any) -> tuple[Array, Any]:
        return jnp.zeros((), jnp.int32), optax.tree.zeros_like(params)

    def update(directions: Any, state: Any, params: Any = None) -> tuple[Any, tuple[Array, Any]]:
        count, mean = state[0] + 1, optax.incremental_update(directions, state[1], 1 / SLOW_MEMORY)
        ramp = jnp.minimum(2 * count / steps, 1)
        return optax.tree.add_scale(directions, weight * ramp, mean), (count, mean)

    return optax.GradientTransformation(init, update)


def _renew(group: Moments) -> Moments:
    """Find new eigenbases, and carry both moments over into them."""
    left, right = map_matrices(_eigenvectors, group.left), map_matrices(_eigenvectors, group.right)
    turn_left, turn_right = left.mT @ group.left_basis, group.right_basis.mT @ right
    mean = turn_left @ group.mean @ turn_right
    square = turn_left**2 @ group.square @ turn_right**2
    return group._replace(mean=mean, square=square, left_basis=left, right_basis=right)


def _eigenvectors(matrix: Array) -> Array:
    return lax.linalg.eigh(matrix, symmetrize_input=False)[0]


def _by_shape(leaves: list[Array]) -> list[list[int]]:
    positions = defaultdict(list)
    for position, leaf in enumerate(leaves):
        positions[leaf.shape].append(position)
    return list(positions.values())


def _stack(tree: Any) -> list[Array]:
    leaves = jax.tree.leaves(tree)
    return [jnp.stack([leaves[position] for position in group]) for group in _by_shape(leaves)]


def _unstack(stacks: tuple[Array, ...], like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    for stack, group in zip(stacks, _by_shape(leaves), strict=True):
        for matrix, position in zip(stack, group, strict=True):
            leaves[position] = matrix
    return jax.tree.unflatten(structure, leaves)
