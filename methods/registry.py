"""The known methods. A new one is one file and one line here."""

from problems.plugins import Entry, Registry

METHODS = Registry(
    "method",
    {
        "colora-d": Entry(
            "methods.colora.data_driven:ColoraD", "CoLoRA with a hypernetwork for the latent state"
        ),
        "colora-eq": Entry(
            "methods.colora.galerkin:ColoraEQ",
            "CoLoRA that integrates the equation (Neural Galerkin)",
        ),
        "colora-r": Entry(
            "methods.colora.residual:ColoraR",
            "our variant: colora-d plus its training residual, interpolated",
        ),
        "colora-t": Entry(
            "methods.colora.tabulated:ColoraT",
            "our variant: colora-r as a table over one or two parameters",
        ),
        "ffno": Entry("methods.operators.ffno:FFNO", "factorised Fourier neural operator"),
        "pod": Entry(
            "methods.linear.pod:POD", "projection on the POD basis: a bound on linear models"
        ),
        "interp": Entry(
            "methods.linear.interp:Interpolation",
            "interpolation of whole trajectories over the parameters",
        ),
        "interp-auto": Entry(
            "methods.linear.interp:AutoInterpolation",
            "interp, at the order that best predicts training runs left out",
        ),
        "persistence": Entry(
            "methods.linear.persistence:Persistence",
            "repeats the first frame: the error that a forecast must beat",
        ),
        "pod-rbf": Entry(
            "methods.linear.pod_rbf:PodRBF",
            "POD coefficients interpolated by radial basis functions",
        ),
        "pod-galerkin": Entry(
            "methods.linear.pod_galerkin:PodGalerkin",
            "Galerkin projection with Q-DEIM hyper-reduction",
        ),
        "opinf": Entry(
            "methods.linear.operator_inference:OperatorInference",
            "operator inference on a POD basis",
        ),
        "quadratic-manifold": Entry(
            "methods.linear.quadratic_manifold:QuadraticManifold", "greedy quadratic manifold"
        ),
        "shifted-pod": Entry(
            "methods.linear.shifted_pod:ShiftedPOD",
            "pod-rbf in a frame that moves with the solution",
        ),
        "parametric-dmd": Entry(
            "methods.linear.parametric_dmd:ParametricDMD",
            "dynamic mode decomposition of each run, interpolated",
        ),
        "mp-pde": Entry(
            "methods.neural.mp_pde.method:MPPDE", "message passing between neighbouring points"
        ),
        "crom": Entry(
            "methods.latent.crom.method:CROM",
            "an autoencoded neural field that follows the equation",
        ),
        "gplasdi": Entry(
            "methods.latent.gplasdi:GPLaSDI",
            "autoencoder with a linear latent ODE, interpolated by a Gaussian process",
        ),
        "pod-dl-rom": Entry(
            "methods.latent.pod_dl_rom:PodDlRom",
            "network on (t, parameters) that feeds a decoder of POD coefficients",
        ),
        "fno": Entry("methods.operators.fno:FNO", "Fourier neural operator"),
        "deeponet": Entry(
            "methods.neural.deeponet:DeepONet",
            "branch network on the parameters, trunk network on (t, x)",
        ),
        "dino": Entry("methods.latent.dino:Dino", "DINo: a filter network and a latent neural ODE"),
        "coral": Entry(
            "methods.latent.coral:Coral", "CORAL: meta-learned SIRENs and a latent neural ODE"
        ),
    },
)
DEFAULT_METHODS = ("colora-d", "colora-eq", "colora-t", "ffno", "pod", "interp", "interp-auto")
FROM_STATES = ("persistence", "opinf")  # these join them where runs differ in their initial states
