"""The known methods. A new one is one file and one entry here."""

from problems.citations import COLORA, CORAL, CROM, DINO, POD, PYMOR, ROMBENCH
from problems.plugins import Entry, Registry

# The colours of Okabe and Ito and of Paul Tol go to the usual methods, since they stay apart under
# colour blindness. Each other one is as far from the rest as it can be, in the Oklab space.
METHODS = Registry(
    "method",
    {
        "colora-d": Entry(
            "methods.colora.data_driven:ColoraD",
            "CoLoRA with a hypernetwork for the latent state",
            title="CoLoRA-D",
            citations=(COLORA,),
            style=("#0072B2", "o"),
        ),
        "colora-eq": Entry(
            "methods.colora.galerkin:ColoraEQ",
            "CoLoRA that integrates the equation (Neural Galerkin)",
            title="CoLoRA-EQ",
            citations=(
                COLORA,
                "Bruna, Peherstorfer and Vanden-Eijnden. Neural Galerkin schemes with active "
                "learning for high-dimensional evolution equations. Journal of Computational "
                "Physics, 2024.",
            ),
            style=("#D55E00", "s"),
        ),
        "colora-r": Entry(
            "methods.colora.variants:ColoraR",
            "our variant: corrected:of=colora-d",
            title="CoLoRA-R",
            citations=(ROMBENCH, COLORA),
            style=("#004455", "h"),
        ),
        "colora-t": Entry(
            "methods.colora.variants:ColoraT",
            "our variant: tabulated:of=colora-d",
            title="CoLoRA-T",
            citations=(ROMBENCH, COLORA),
            style=("#8833DD", "*"),
        ),
        "ffno": Entry(
            "methods.operators.ffno:FFNO",
            "factorised Fourier neural operator",
            title="F-FNO",
            citations=(
                "Tran, Mathews, Xie and Ong. Factorized Fourier neural operators. ICLR, 2023.",
            ),
            style=("#009E73", "^"),
        ),
        "pod": Entry(
            "methods.linear.pod:POD",
            "projection on the POD basis: a bound on linear models",
            title="POD",
            citations=(POD,),
            style=("#777777", "v"),
        ),
        "interp": Entry(
            "methods.linear.interp:Interpolation",
            "interpolation of whole trajectories over the parameters",
            title="interpolation",
            citations=(ROMBENCH,),
            style=("#E69F00", "D"),
        ),
        "interp-auto": Entry(
            "methods.linear.interp:AutoInterpolation",
            "interp, at the order that best predicts training runs left out",
            title="interpolation, best order",
            citations=(ROMBENCH,),
            style=("#661100", "d"),
        ),
        "persistence": Entry(
            "methods.linear.persistence:Persistence",
            "repeats the first frame: the error that a forecast must beat",
            title="persistence",
            citations=(ROMBENCH,),
            style=("#BBBBBB", "o"),
        ),
        "mean-run": Entry(
            "methods.linear.trivial:MeanRun",
            "the mean of the training runs: an error that a model must beat",
            title="mean run",
            citations=(ROMBENCH,),
            style=("#BBBBBB", "s"),
        ),
        "nearest-run": Entry(
            "methods.linear.trivial:NearestRun",
            "the training run of the closest parameters: an error that a model must beat",
            title="nearest run",
            citations=(ROMBENCH,),
            style=("#BBBBBB", "^"),
        ),
        "pod-rbf": Entry(
            "methods.linear.pod_rbf:PodRBF",
            "POD coefficients interpolated by radial basis functions",
            title="POD-RBF",
            citations=(ROMBENCH, POD),
            style=("#CC79A7", "P"),
        ),
        "pod-galerkin": Entry(
            "methods.linear.pod_galerkin:PodGalerkin",
            "Galerkin projection with Q-DEIM hyper-reduction",
            title="POD-Galerkin",
            citations=(
                POD,
                "Drmač and Gugercin. A new selection operator for the discrete empirical "
                "interpolation method: improved a priori error bound and extensions. SIAM Journal "
                "on Scientific Computing, 2016.",
            ),
            style=("#56B4E9", "X"),
        ),
        "balanced-truncation": Entry(
            "methods.systems.method:BalancedTruncation",
            "keeps a linear system's most reachable and observable states, with an error bound",
            title="balanced truncation",
            citations=(
                "Moore. Principal component analysis in linear systems: controllability, "
                "observability, and model reduction. IEEE Transactions on Automatic Control, 1981.",
                PYMOR,
            ),
            style=("#000055", "s"),
        ),
        "irka": Entry(
            "methods.systems.method:IRKA",
            "seeks the least H2 error of a linear system, by rational interpolation",
            title="IRKA",
            citations=(
                "Gugercin, Antoulas and Beattie. H2 model reduction for large-scale linear "
                "dynamical systems. SIAM Journal on Matrix Analysis and Applications, 2008.",
                PYMOR,
            ),
            style=("#770099", "d"),
        ),
        "opinf": Entry(
            "methods.linear.operator_inference:OperatorInference",
            "operator inference on a POD basis",
            title="OpInf",
            citations=(
                "Peherstorfer and Willcox. Data-driven operator inference for nonintrusive "
                "projection-based model reduction. Computer Methods in Applied Mechanics and "
                "Engineering, 2016.",
            ),
            style=("#882255", "p"),
        ),
        "quadratic-manifold": Entry(
            "methods.linear.quadratic_manifold:QuadraticManifold",
            "greedy quadratic manifold",
            title="quadratic manifold",
            citations=(
                "Schwerdtner and Peherstorfer. Greedy construction of quadratic manifolds for "
                "nonlinear dimensionality reduction and nonlinear model reduction. 2024. "
                "arXiv:2403.06732.",
            ),
            style=("#998800", "h"),
        ),
        "shifted-pod": Entry(
            "methods.linear.shifted_pod:ShiftedPOD",
            "pod-rbf in a frame that moves with the solution",
            title="shifted POD",
            citations=(
                ROMBENCH,
                "Reiss, Schulze, Sesterhenn and Mehrmann. The shifted proper orthogonal "
                "decomposition: a mode decomposition for multiple transport phenomena. SIAM "
                "Journal on Scientific Computing, 2018.",
            ),
            style=("#00BB00", "d"),
        ),
        "parametric-dmd": Entry(
            "methods.linear.parametric_dmd:ParametricDMD",
            "dynamic mode decomposition of each run, interpolated",
            title="parametric DMD",
            citations=(
                "Andreuzzi, Demo and Rozza. A dynamic mode decomposition extension for the "
                "forecasting of parametric dynamical systems. SIAM Journal on Applied Dynamical "
                "Systems, 2023.",
            ),
            style=("#884400", "^"),
        ),
        "dmdc": Entry(
            "methods.linear.dmdc:DMDc",
            "dynamic mode decomposition with control, for runs with inputs",
            title="DMDc",
            citations=(
                "Proctor, Brunton and Kutz. Dynamic mode decomposition with control. SIAM Journal "
                "on Applied Dynamical Systems, 2016.",
            ),
            style=("#FF00DD", "s"),
        ),
        "mp-pde": Entry(
            "methods.neural.mp_pde.method:MPPDE",
            "message passing between neighbouring points",
            title="MP-PDE",
            citations=(
                "Brandstetter, Worrall and Welling. Message passing neural PDE solvers. ICLR, "
                "2022.",
            ),
            style=("#005500", "X"),
        ),
        "crom": Entry(
            "methods.latent.crom.method:CROM",
            "an autoencoded neural field that follows the equation",
            title="CROM",
            citations=(CROM,),
            style=("#6677FF", "v"),
        ),
        "gplasdi": Entry(
            "methods.latent.gplasdi:GPLaSDI",
            "autoencoder with a linear latent ODE, interpolated by a Gaussian process",
            title="GPLaSDI",
            citations=(
                "Bonneville, Choi, Ghosh and Belof. GPLaSDI: Gaussian process-based interpretable "
                "latent space dynamics identification through deep autoencoder. Computer Methods "
                "in Applied Mechanics and Engineering, 2024.",
            ),
            style=("#00CCAA", "D"),
        ),
        "pod-dl-rom": Entry(
            "methods.latent.pod_dl_rom:PodDlRom",
            "network on (t, parameters) that feeds a decoder of POD coefficients",
            title="POD-DL-ROM",
            citations=(
                "Fresca and Manzoni. POD-DL-ROM: enhancing deep learning-based reduced order "
                "models for nonlinear parametrized PDEs by proper orthogonal decomposition. "
                "Computer Methods in Applied Mechanics and Engineering, 2022.",
            ),
            style=("#BBCC00", "P"),
        ),
        "fno": Entry(
            "methods.operators.fno:FNO",
            "Fourier neural operator",
            title="FNO",
            citations=(
                "Li, Kovachki, Azizzadenesheli, Liu, Bhattacharya, Stuart and Anandkumar. Fourier "
                "neural operator for parametric partial differential equations. ICLR, 2021.",
            ),
            style=("#FF3366", "<"),
        ),
        "unet": Entry(
            "methods.operators.unet:UNet",
            "the ConvNeXt U-Net of The Well",
            title="U-Net",
            citations=(
                "Ohana, McCabe et al. The Well: a large-scale collection of diverse physics "
                "simulations for machine learning. NeurIPS, 2024.",
            ),
            style=("#FF8877", "v"),
        ),
        "deeponet": Entry(
            "methods.neural.deeponet:DeepONet",
            "branch network on the parameters, trunk network on (t, x)",
            title="DeepONet",
            citations=(
                "Lu, Jin, Pang, Zhang and Karniadakis. Learning nonlinear operators via DeepONet "
                "based on the universal approximation theorem of operators. Nature Machine "
                "Intelligence, 2021.",
            ),
            style=("#332288", ">"),
        ),
        "dino": Entry(
            "methods.latent.dino:Dino",
            "DINo: a filter network and a latent neural ODE",
            title="DINo",
            citations=(DINO,),
            style=("#CC1199", "o"),
        ),
        "coral": Entry(
            "methods.latent.coral:Coral",
            "CORAL: meta-learned SIRENs and a latent neural ODE",
            title="CORAL",
            citations=(CORAL,),
            style=("#FF99FF", "s"),
        ),
        "ldnet": Entry(
            "methods.latent.ldnet:LDNet",
            "a latent ODE driven by parameters and inputs, and a network of the point",
            title="LDNet",
            citations=(
                "Regazzoni, Pagani, Salvador, Dede' and Quarteroni. Learning the intrinsic "
                "dynamics of spatio-temporal processes through Latent Dynamics Networks. Nature "
                "Communications, 2024.",
            ),
            style=("#33EEFF", "^"),
        ),
    },
)
# These take `of=NAME`, and so are no methods by themselves. CoLoRA-R and -T lend them colours.
WRAPPERS = {
    "corrected": Entry(
        "methods.wrappers.corrected:Corrected",
        "corrected:of=NAME is any method plus its training residual, interpolated",
        citations=(ROMBENCH,),
        style=("#004455", "P"),
    ),
    "tabulated": Entry(
        "methods.wrappers.tabulated:Tabulated",
        "tabulated:of=NAME is that as a table over one or two parameters",
        citations=(ROMBENCH,),
        style=("#8833DD", "X"),
    ),
}
DEFAULT_METHODS = ("colora-d", "colora-eq", "colora-t", "ffno", "pod", "interp", "interp-auto")
TRIVIAL = ("persistence", "mean-run", "nearest-run")  # which share a grey
FROM_STATES = ("persistence", "opinf")  # these join them where runs differ in their initial states
# These replace them where runs have inputs.
WITH_INPUTS = ("dmdc", "opinf", "pod-galerkin", "balanced-truncation", "irka", "pod")
# `rombench fit` races those of these that apply, in this order. A tie goes to the earlier.
RACED = (
    *("pod-rbf", "interp-auto", "dmdc", "shifted-pod", "parametric-dmd", "opinf"),
    *("pod-galerkin", "balanced-truncation", "irka", "quadratic-manifold"),
)
RACED_NETWORKS = ("colora-r", "ldnet", "ffno", "mp-pde")  # and the first of these
