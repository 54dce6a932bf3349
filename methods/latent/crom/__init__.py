"""CROM (Chen et al., ICLR 2023): a neural field whose latent state follows the equation."""
