"""The message-passing network, for one graph."""

from functools import reduce

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax

from methods.neural.layers import swish
from methods.neural.mp_pde.graphs import Edges

HEAD_WIDTH = 64


class MessagePassing(nn.Module):
    """An encoder, rounds of messages, and a head. A matrix holds its bias as a last row."""

    width: int
    layers: int
    outputs: int

    @nn.compact
    def __call__(self, u: Array, positions: Array, constants: Array, edges: Edges) -> Array:
        """Outputs (n, o) from fields (n, c), the nodes' positions (n, f) and constants (v,)."""
        v = jnp.broadcast_to(constants, (len(u), len(constants)))
        h = self._mlp("encoder", jnp.concatenate([u, positions, v], axis=1))
        for layer in range(self.layers):
            messages = self._messages(f"message{layer}", h, u, constants, edges)
            h += self._mlp(f"update{layer}", jnp.concatenate([h, messages, v], axis=1))
            h -= h.mean(axis=0)
            h *= lax.rsqrt((h * h).mean(axis=0) + 1e-5)
        return self._dense("head_out", swish(self._dense("head_in", h, HEAD_WIDTH)), self.outputs)

    def _messages(self, name: str, h: Array, u: Array, constants: Array, edges: Edges) -> Array:
        """The mean over the neighbours j of MLP(h_i, h_j, u_i - u_j, x_i - x_j, v).

        Its first layer is linear in what the two nodes know, so that part is done at the nodes.
        """
        width, fields, axes = self.width, u.shape[1], edges.offsets.shape[-1]
        weight = self._weight(f"{name}_in", 2 * width + fields + axes + len(constants), width)
        ends = [width, 2 * width, 2 * width + fields, 2 * width + fields + axes]
        own, other, of_fields, of_offset, of_constants = jnp.split(weight, ends)
        received = h @ own + u @ of_fields + jnp.append(constants, 1) @ of_constants
        sent = h @ other - u @ of_fields
        # One row for each edge: a CPU is quickest on plain matrices.
        count, sources = len(edges.sources), edges.sources.ravel()
        hidden = jnp.tile(received, (count, 1)) + edges.offsets.reshape(-1, axes) @ of_offset
        hidden += sent.at[sources].get(mode="promise_in_bounds", wrap_negative_indices=False)
        messages = swish(self._dense(f"{name}_out", swish(hidden), width))
        return reduce(jnp.add, jnp.split(messages, count)) / count

    def _mlp(self, name: str, inputs: Array) -> Array:
        hidden = swish(self._dense(f"{name}_in", inputs, self.width))
        return swish(self._dense(f"{name}_out", hidden, self.width))

    def _dense(self, name: str, inputs: Array, outputs: int) -> Array:
        weight = self._weight(name, inputs.shape[-1], outputs)
        return inputs @ weight[:-1] + weight[-1]

    def _weight(self, name: str, inputs: int, outputs: int) -> Array:
        """Declare a layer's matrix. `Stepper.first_weights` draws its values."""
        return self.param(name, nn.initializers.zeros, (inputs + 1, outputs), jnp.float32)
