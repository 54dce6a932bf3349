"""`rombench check` on every registered method. `make test-slow` runs those marked slow."""

from pathlib import Path

import pytest

from bench import make_method
from methods.conformance import check
from methods.conformance.bookkeeping import CHANGES
from methods.conformance.tiny_problems import cases
from methods.registry import METHODS
from problems.system import DiscreteSystem

COLORA = "steps=300,layers=3,width=12"
OPERATOR = "steps=150,width=12,layers=2,modes=4,batch=8,jumps=4"
AUTOENCODER = "rank=16,layers=2,width=24,outer_width=24,encoder_width=16,snapshots=32"
FIELD = "latent_dim=12,width=16,hidden=32,snapshots=8,segments=16,steps=400,ode_steps=400"
# Options that make a network cheap to fit.
NETWORKS = {
    "crom": "steps=600,layers=2,width=24",
    "colora-eq": COLORA,
    "coral": f"{FIELD},layers=2",
    "dino": f"{FIELD},layers=4",
    "gplasdi": f"{AUTOENCODER},latent_dim=4,steps=100,rollout_steps=400",
    "ldnet": "steps=500,layers=2,width=16,latent_dim=6,hidden=8,snapshots=32",
    "mp-pde": "steps=400,layers=1,width=16",
    "pod-dl-rom": f"{AUTOENCODER},latent_dim=8,dynamics_layers=1,steps=500",
    "deeponet": "steps=800,layers=3,width=12,basis=8",
    "colora-d": COLORA,
    "colora-r": COLORA,
    "colora-t": COLORA,
    "ffno": OPERATOR,
    "fno": OPERATOR,
    "unet": "steps=150,width=8,stages=1,batch=8,jumps=4",
}
SLOW = [*NETWORKS, "pod-galerkin", "irka"]  # which compile, or iterate, for each case and rank
OTHERS = [name for name in METHODS.built_in if name not in SLOW]
EXTRAS = dict.fromkeys(["ffno", "fno", "unet"], "neuralop")
EXTRAS |= dict.fromkeys(["balanced-truncation", "irka"], "pymor")
EXAMPLE = Path(__file__).parents[2] / "examples" / "my_method.py"


@pytest.mark.parametrize(
    "name", [*(pytest.param(name, marks=pytest.mark.slow) for name in SLOW), *OTHERS]
)
def test_it_conforms(name):
    if name in EXTRAS:
        pytest.importorskip(EXTRAS[name])
    assert check(make_method(f"{name}:{NETWORKS.get(name, '')}")) == []


def test_every_costly_method_has_cheap_options():
    assert set(NETWORKS) == {name for name in METHODS.built_in if make_method(name).is_costly}


def test_no_method_escapes_an_invariance_by_declining():
    methods = [make_method(name) for name in METHODS.built_in]
    for case in cases():
        variants = [(each.training(), each.equation) for each in (case, *changed(case))]
        for method in methods:
            if method.uses_system or not isinstance(case.equation, DiscreteSystem):
                assert len({method.decline(*each) is None for each in variants}) == 1, method


def changed(case):
    return [change.apply(case) for change in CHANGES]


def test_the_example_conforms():
    assert check(make_method(f"{EXAMPLE}:Polynomial")) == []
