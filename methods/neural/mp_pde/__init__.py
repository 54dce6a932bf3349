"""MP-PDE (Brandstetter, Worrall and Welling, ICLR 2022): time steps by message passing."""
