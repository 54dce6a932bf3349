"""SOAP (Vyas et al., arXiv:2409.11321): Adam in the eigenbases of the gradients' covariances."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM, MEMORY = 0.95, 0.99
REFRESH = 20  # steps between eigendecompositions
LONGEST = 256  # an axis longer than this is not rotated


class Soap:
    """Weights of one shape are stacked, so that a few batched products serve them all.

    It has what training needs of a `torch.optim.Optimizer`. That base class would import torch's
    compiler, which takes seconds.
    """

    def __init__(self, weights: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        by_shape: dict[torch.Size, list] = defaultdict(list)
        for weight in weights:
            by_shape[_real(weight).shape].append(weight)
        self.stacks = list(by_shape.values())
        self.param_groups = [{"lr": lr, "weight_decay": weight_decay}]
        self.state: dict[int, dict[str, Any]] = {number: {} for number in range(len(self.stacks))}
        self._views = [[_real(weight.detach()) for weight in stack] for stack in self.stacks]

    def zero_grad(self) -> None:
        for stack in self.stacks:
            for weight in stack:
                weight.grad = None

    def step(self) -> None:
        rate, decay = self.param_groups[0]["lr"], self.param_groups[0]["weight_decay"]
        for number, (stack, views) in enumerate(zip(self.stacks, self._views, strict=True)):
            gradient = torch.stack([_real(weight.grad) for weight in stack])
            for view, update in zip(views, _direction(gradient, self.state[number]), strict=True):
                if decay:
                    view.mul_(1 - rate * decay)
                view.sub_(update, alpha=rate)

    def state_dict(self) -> dict[str, Any]:
        return {"state": self.state}

    def load_state_dict(self, saved: dict[str, Any]) -> None:
        self.state = saved["state"]


def _initial_state(gradient: Tensor) -> dict[str, Any]:
    count, *shape = gradient.shape
    covariances, bases = {}, {}
    for axis, size in enumerate(shape, 1):
        if len(shape) > 1 and size <= LONGEST:
            covariances[axis] = gradient.new_zeros(count, size, size)
            bases[axis] = torch.eye(size).to(gradient).repeat(count, 1, 1)
    mean, square = torch.zeros_like(gradient), torch.zeros_like(gradient)
    return {"step": 0, "mean": mean, "square": square, "covariances": covariances, "bases": bases}


def _renew_bases(state: dict[str, Any]) -> None:
    """New eigenbases, with both moments carried over into them."""
    bases = state["bases"]
    fresh = {axis: _eigenvectors(covariance) for axis, covariance in state["covariances"].items()}
    turns = {axis: bases[axis].mT @ fresh[axis] for axis in bases}
    state["mean"] = _rotate(state["mean"], turns)
    state["square"] = _rotate(state["square"], {axis: turns[axis].square() for axis in turns})
    bases.update(fresh)


def _direction(gradient: Tensor, state: dict[str, Any]) -> Tensor:
    if not state:
        state.update(_initial_state(gradient))
    state["step"] += 1
    step, bases = state["step"], state["bases"]
    for axis, covariance in state["covariances"].items():
        rows = gradient.movedim(axis, 1).flatten(2)
        covariance.baddbmm_(rows, rows.mT, beta=MEMORY, alpha=1 - MEMORY)
    if step % REFRESH == 1:
        _renew_bases(state)
    rotated = _rotate(gradient, bases)
    mean = state["mean"].lerp_(rotated, 1 - MOMENTUM)
    square = state["square"].lerp_(rotated * rotated, 1 - MEMORY)
    scaled = mean / (square / (1 - MEMORY**step)).sqrt_().add_(1e-10)
    return _rotate(scaled, {axis: basis.mT for axis, basis in bases.items()}) / (1 - MOMENTUM**step)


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
    """Scaled and shifted first: a dead unit leaves rows so small that the iteration fails."""
    scale = covariances.amax((1, 2), keepdim=True).clamp_min(1e-30)
    shift = 1e-7 * torch.eye(covariances.shape[1]).to(scale)
    return torch.linalg.eigh(covariances / scale + shift).eigenvectors


def _real(weight: Tensor) -> Tensor:
    """A real view without axes of length 1. Real and imaginary parts alternate along the last."""
    return (torch.view_as_real(weight).flatten(-2) if weight.is_complex() else weight).squeeze()
