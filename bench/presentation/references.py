"""What to cite for each method and problem. A plug-in states its own, as `citation`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from bench.presentation.names import is_imported, method_name, problem_name, stated
from bench.presentation.summary import Group

ROMBENCH = (
    "The rombench authors. rombench: a benchmark suite for reduced models of parameterized, "
    "time-dependent PDEs. Software, 2026."
)
COLORA = (
    "Berman and Peherstorfer. CoLoRA: continuous low-rank adaptation for reduced implicit neural "
    "modeling of parameterized partial differential equations. ICML, 2024. arXiv:2402.14646."
)
NEURAL_GALERKIN = (
    "Bruna, Peherstorfer and Vanden-Eijnden. Neural Galerkin schemes with active learning for "
    "high-dimensional evolution equations. Journal of Computational Physics, 2024."
)
POD = (
    "Sirovich. Turbulence and the dynamics of coherent structures. I. Coherent structures. "
    "Quarterly of Applied Mathematics, 1987."
)
QDEIM = (
    "Drmač and Gugercin. A new selection operator for the discrete empirical interpolation method: "
    "improved a priori error bound and extensions. SIAM Journal on Scientific Computing, 2016."
)
DINO = (
    "Yin, Kirchmeyer, Franceschi, Rakotomamonjy and Gallinari. Continuous PDE dynamics forecasting "
    "with implicit neural representations. ICLR, 2023."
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
CMAME = "Computer Methods in Applied Mechanics and Engineering"

# What is rombench's own has ROMBENCH first, and then what it builds on.
METHOD_REFERENCES: dict[str, tuple[str, ...]] = {
    "colora-d": (COLORA,),
    "colora-eq": (COLORA, NEURAL_GALERKIN),
    "colora-r": (ROMBENCH, COLORA),
    "colora-t": (ROMBENCH, COLORA),
    "ffno": ("Tran, Mathews, Xie and Ong. Factorized Fourier neural operators. ICLR, 2023.",),
    "fno": (
        "Li, Kovachki, Azizzadenesheli, Liu, Bhattacharya, Stuart and Anandkumar. Fourier neural "
        "operator for parametric partial differential equations. ICLR, 2021.",
    ),
    "deeponet": (
        "Lu, Jin, Pang, Zhang and Karniadakis. Learning nonlinear operators via DeepONet based on "
        "the universal approximation theorem of operators. Nature Machine Intelligence, 2021.",
    ),
    "dino": (DINO,),
    "coral": (CORAL,),
    "mp-pde": (
        "Brandstetter, Worrall and Welling. Message passing neural PDE solvers. ICLR, 2022.",
    ),
    "crom": (CROM,),
    "gplasdi": (
        "Bonneville, Choi, Ghosh and Belof. GPLaSDI: Gaussian process-based interpretable latent "
        f"space dynamics identification through deep autoencoder. {CMAME}, 2024.",
    ),
    "pod-dl-rom": (
        "Fresca and Manzoni. POD-DL-ROM: enhancing deep learning-based reduced order models for "
        f"nonlinear parametrized PDEs by proper orthogonal decomposition. {CMAME}, 2022.",
    ),
    "pod": (POD,),
    "pod-rbf": (ROMBENCH, POD),
    "pod-galerkin": (POD, QDEIM),
    "opinf": (
        "Peherstorfer and Willcox. Data-driven operator inference for nonintrusive "
        f"projection-based model reduction. {CMAME}, 2016.",
    ),
    "quadratic-manifold": (
        "Schwerdtner and Peherstorfer. Greedy construction of quadratic manifolds for nonlinear "
        "dimensionality reduction and nonlinear model reduction. 2024. arXiv:2403.06732.",
    ),
    "shifted-pod": (
        ROMBENCH,
        "Reiss, Schulze, Sesterhenn and Mehrmann. The shifted proper orthogonal decomposition: a "
        "mode decomposition for multiple transport phenomena. SIAM Journal on Scientific "
        "Computing, 2018.",
    ),
    "parametric-dmd": (
        "Andreuzzi, Demo and Rozza. A dynamic mode decomposition extension for the forecasting of "
        "parametric dynamical systems. SIAM Journal on Applied Dynamical Systems, 2023.",
    ),
    "interp": (ROMBENCH,),
    "interp-auto": (ROMBENCH,),
    "persistence": (ROMBENCH,),
}
PROBLEM_REFERENCES: dict[str, tuple[str, ...]] = {
    "vlasov": (COLORA,),
    "burgers": (COLORA,),
    "rde": (
        "Koch, Kurosaka, Knowlen and Kutz. Mode-locked rotating detonation waves: experiments and "
        "a model equation. Physical Review E, 2020.",
        COLORA,
    ),
    "wave": (DINO,),
    "shallow-water": (JETS, DINO, CORAL),
    "shallow-water-t42": (ROMBENCH, JETS, DINO),
    "inviscid-burgers": (
        "Lee and Carlberg. Model reduction of dynamical systems on nonlinear manifolds using deep "
        "convolutional autoencoders. Journal of Computational Physics, 2020.",
        CROM,
    ),
    "thermal-block": (
        ROMBENCH,
        "Milk, Rave and Schindler. pyMOR: generic algorithms and interfaces for model order "
        "reduction. SIAM Journal on Scientific Computing, 2016.",
    ),
    "cylinder": (
        "Schäfer and Turek. Benchmark computations of laminar flow around a cylinder. In Flow "
        "Simulation with High-Performance Computers II, 1996.",
        "John. Reference values for drag and lift of a two-dimensional time-dependent flow around "
        "a cylinder. International Journal for Numerical Methods in Fluids, 2004.",
    ),
    "navier-stokes": (DINO,),
    "kuramoto-sivashinsky": (
        "Koehler, Niedermayr, Westermann and Thuerey. APEBench: a benchmark for autoregressive "
        "neural emulators of PDEs. NeurIPS, 2024.",
    ),
    "advection": (ROMBENCH,),
}


def references(groups: Iterable[Group]) -> dict[str, list[str]]:
    """Each work that these rows draw on, and the names of what it is cited for."""
    methods, problems = {}, {}
    for group in groups:
        known = {} if is_imported(group) else PROBLEM_REFERENCES
        methods[method_name(group)] = _works(group, "method", METHOD_REFERENCES)
        problems[problem_name(group)] = _works(group, "problem", known)
    cited: dict[str, list[str]] = defaultdict(list, {ROMBENCH: ["the benchmark"]})
    for name, works in (*methods.items(), *problems.items()):
        for work in works:
            builds_on = works[0] == ROMBENCH != work
            cited[work].append(f"what rombench's {name} builds on" if builds_on else name)
    return cited


def _works(group: Group, kind: str, known: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    if own := stated(group, kind, "citation"):
        return (own,)
    return known.get(getattr(group.row, kind), ())
