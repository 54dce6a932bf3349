"""The works that several entries of the registries cite."""

ROMBENCH = (
    "The rombench authors. rombench: a benchmark suite for reduced models of parameterized, "
    "time-dependent PDEs. Software, 2026."
)
COLORA = (
    "Berman and Peherstorfer. CoLoRA: continuous low-rank adaptation for reduced implicit neural "
    "modeling of parameterized partial differential equations. ICML, 2024. arXiv:2402.14646."
)
DINO = (
    "Yin, Kirchmeyer, Franceschi, Rakotomamonjy and Gallinari. Continuous PDE dynamics "
    "forecasting with implicit neural representations. ICLR, 2023."
)
CORAL = (
    "Serrano, Le Boudec, Kassaï Koupaï, Wang, Yin, Vittaut and Gallinari. Operator learning with "
    "neural fields: tackling PDEs on general geometries. NeurIPS, 2023."
)
CROM = (
    "Chen et al. CROM: continuous reduced-order modeling of PDEs using implicit neural "
    "representations. ICLR, 2023."
)
JETS = (
    "Galewsky, Scott and Polvani. An initial-value problem for testing numerical models of the "
    "global shallow-water equations. Tellus A, 2004."
)
POD = (
    "Sirovich. Turbulence and the dynamics of coherent structures. I. Coherent structures. "
    "Quarterly of Applied Mathematics, 1987."
)
PYMOR = (
    "Milk, Rave and Schindler. pyMOR: generic algorithms and interfaces for model order reduction. "
    "SIAM Journal on Scientific Computing, 2016."
)
