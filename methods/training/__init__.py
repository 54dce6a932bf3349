"""How networks are trained: one trainer for JAX, with its optimiser, batches and checkpoints."""
