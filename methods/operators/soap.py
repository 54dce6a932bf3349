"""SOAP (Vyas et al., arXiv:2409.11321) in torch. Without its rotations, it is AdamW."""

from collections import defaultdict
from collections.abc import Iterable

import torch
from torch import Tensor

SOAP, ADAMW = (0.95, 0.99, 1e-10), (0.9, 0.999, 1e-8)  # both moments' decays, and the least divisor
SLOW_SOAP = (0.9, *SOAP[1:])  # beside a slow momentum
REFRESH = 20  # steps between eigendecompositions
LONGEST = 256  # an axis longer than this is not rotated
SLOW_MEMORY = 500  # the steps that the slow momentum remembers


class Soap:
    """Adam in the eigenbases of the gradients' covariances, with a decoupled decay of the weights.

    It is no `torch.optim.Optimizer`: that class imports torch's compiler, which takes seconds.
    `slow` is the weight of a long mean of the directions, as in `methods.training.soap`.
    """

    def __init__(
        self, weights: Iterable[Tensor], decay: float, rotates: bool = True, slow: float = 0.0
    ) -> None:
        by_shape: dict[torch.Size, list] = defaultdict(list)
        for weight in weights:
            by_shape[_real(weight).shape].append(weight)
        self._stacks = [_Stack(alike, rotates, slow) for alike in by_shape.values()]
        self._decay = decay

    @property
    def state(self) -> list[Tensor]:
        """The weights and all that the optimiser remembers. Steps change them in place."""
        return [tensor for stack in self._stacks for tensor in stack.state]

    def step(self, number: int, rate: float, progress: float = 1.0) -> None:
        """Take the step with this number, from 1, and clear the gradients.

        The slow momentum has its full weight once `progress`, the share of all steps, is a half.
        """
        for stack in self._stacks:
            direction = stack.direction(number)
            if stack.slow:
                stack.long_mean.lerp_(direction, 1 / SLOW_MEMORY)
                direction.add_(stack.long_mean, alpha=stack.slow * min(2 * progress, 1))
            for view, update in zip(stack.views, direction, strict=True):
                if self._decay:
                    view.mul_(1 - rate * self._decay)
                view.sub_(update, alpha=rate)


class _Stack:
    """Weights of one shape with their moments, so that a few batched products serve them all."""

    def __init__(self, weights: list, rotates: bool, slow: float) -> None:
        self.weights, self.views = weights, [_real(weight.detach()) for weight in weights]
        self.mean, self.square, self.long_mean = (torch.stack(self.views).zero_() for _ in range(3))
        self.constants = (SLOW_SOAP if slow else SOAP) if rotates else ADAMW
        self.slow, shape = slow, self.views[0].shape
        self.bases = {
            axis: torch.eye(size).to(self.mean).repeat(len(weights), 1, 1)
            for axis, size in enumerate(shape, 1)
            if rotates and len(shape) > 1 and size <= LONGEST
        }
        self.covariances = {axis: torch.zeros_like(basis) for axis, basis in self.bases.items()}
        moments = (self.mean, self.square, *self.bases.values(), *self.covariances.values())
        self.state = [*self.views, *moments, self.long_mean]

    def direction(self, step: int) -> Tensor:
        """Take in the gradients, and return the direction of each weight."""
        momentum, memory, least = self.constants
        gradient = torch.stack([_real(weight.grad) for weight in self.weights])
        for weight in self.weights:
            weight.grad = None
        for axis, covariance in self.covariances.items():
            rows = gradient.movedim(axis, 1).flatten(2)
            covariance.baddbmm_(rows, rows.mT, beta=memory, alpha=1 - memory)
        if step % REFRESH == 1:
            self._renew_bases()
        rotated = _rotate(gradient, self.bases)
        self.mean.lerp_(rotated, 1 - momentum)
        self.square.lerp_(rotated * rotated, 1 - memory)
        scaled = self.mean / (self.square / (1 - memory**step)).sqrt_().add_(least)
        back = {axis: basis.mT for axis, basis in self.bases.items()}
        return _rotate(scaled, back) / (1 - momentum**step)

    def _renew_bases(self) -> None:
        """Find new eigenbases, and carry both moments over into them."""
        turns = {}
        for axis, basis in self.bases.items():
            fresh = _eigenvectors(self.covariances[axis])
            turns[axis] = basis.mT @ fresh
            basis.copy_(fresh)
        self.mean.copy_(_rotate(self.mean, turns))
        self.square.copy_(_rotate(self.square, {axis: turns[axis].square() for axis in turns}))


def _rotate(tensors: Tensor, bases: dict[int, Tensor]) -> Tensor:
    """Multiply each axis of a stack by its basis, if it has one. The axes take turns in front."""
    if not bases:
        return tensors
    shape = tensors.shape
    for axis, size in enumerate(shape[1:], 1):
        tensors = tensors.reshape(shape[0], size, -1).mT
        tensors = tensors @ bases[axis] if axis in bases else tensors
    return tensors.reshape(shape)


def _eigenvectors(covariances: Tensor) -> Tensor:
    """Scale and shift before decomposing: a dead unit leaves rows too small for the iteration."""
    scale = covariances.amax((1, 2), keepdim=True).clamp_min(1e-30)
    shift = 1e-7 * torch.eye(covariances.shape[1]).to(scale)
    return torch.linalg.eigh(covariances / scale + shift).eigenvectors


def _real(weight: Tensor) -> Tensor:
    """A real view without axes of length 1. Real and imaginary parts alternate along the last."""
    return (torch.view_as_real(weight).flatten(-2) if weight.is_complex() else weight).squeeze()
