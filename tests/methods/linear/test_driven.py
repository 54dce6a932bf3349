"""pod-galerkin on discrete systems with inputs."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from methods import Context, PredictionError, archive
from methods.linear.pod_galerkin import PodGalerkin
from problems import Term, get_problem, waveforms
from problems.signals import Signal
from tests.methods.driven_rod import RANGES, Rod, miss


@cache
def fitted(rank, **options):
    rod = Rod(**options)
    data = rod.trajectories()
    return rod, data, PodGalerkin(rank=rank).fit(data, rod.system, Context())


@pytest.mark.parametrize("wall", [0.0, 3.0])
@pytest.mark.parametrize("kind", [waveforms.ramps, waveforms.pulses])
def test_a_full_basis_of_a_linear_system_is_exact_in_time(wall, kind):
    rod, data, model = fitted(6, nodes=8, wall=wall)
    query, wanted = rod.question(data, 3.0, kind)
    assert miss(model.predict(query), wanted) < 1e-8

    start = data.values[1, 9]
    restarted = replace(query, initial=start, custom_initial=True)
    wanted = rod.run(3.0, query.inputs, query.times, start[:, 0])
    assert miss(model.predict(restarted), wanted) < 1e-8
    probes = replace(restarted, where=data.domain.at(rod.x[[5, 0]]))
    found = model.state_space(probes).outputs(query.inputs, 2.0, query.times)
    assert miss(found, wanted[:, [5, 0], 0]) < 1e-8


def test_each_query_of_a_batch_has_its_own_signal():
    rod, data, model = fitted(6, nodes=8, wall=0.0)
    queries, wanted = zip(
        rod.question(data, 3.0), rod.question(data, 5.0, waveforms.sine), strict=True
    )
    assert miss(model.predict_batch(queries), np.array(wanted)) < 1e-8


def test_a_stable_linear_model_takes_a_signal_of_any_size():
    rod, data, model = fitted(6, nodes=8, wall=0.0)
    query, wanted = rod.question(data, 3.0)
    huge = replace(query, inputs=replace(query.inputs, values=1e6 * query.inputs.values))
    assert miss(model.predict(huge), 1e6 * wanted) < 1e-8
    with pytest.raises(PredictionError, match="diverged"):
        model.predict(replace(query, parameters=np.array([-9.0])))


@pytest.mark.parametrize("kind", [waveforms.ramps, waveforms.pulses])
def test_the_steps_of_a_rest_are_of_second_order(kind):
    rod, data, model = fitted(6, nodes=8, wall=1.0, radiation=0.5)
    query, wanted = rod.question(data, 3.0, kind)

    def error(step):
        reduced = replace(model.reduced, system=replace(rod.system, step=step))
        return miss(replace(model, reduced=reduced).predict(query), wanted)

    assert error(0.008) / error(0.004) == pytest.approx(4, rel=0.15) and error(0.004) < 1e-4
    assert model.state_space(query) is None


@pytest.mark.parametrize("nodes", [80, 240])
def test_a_query_touches_as_few_rows_on_a_finer_mesh(nodes):
    rod, data, model = fitted(8, nodes=nodes, radiation=0.5)
    query, wanted = rod.question(data, 3.0)
    whole = PodGalerkin(rank=8).fit(data, replace(rod.system, rest_at=None), Context())
    plain = miss(whole.predict(query), wanted)
    rod.touched.clear()
    assert miss(model.predict(query), wanted) < 1.2 * plain < 1e-2
    assert 0 < max(rod.touched) <= 48


def test_a_horizon_past_the_limit_is_refused():
    rod, data, model = fitted(6, nodes=8, wall=1.0, radiation=0.5)
    signal = Signal(tuple(RANGES), [0, 1e9], np.ones((2, 2)), "step")
    query = replace(rod.question(data, 3.0)[0], inputs=signal, times=np.array([1e9]))
    with pytest.raises(PredictionError, match="steps away"):
        model.predict(query)


def test_it_chooses_a_rank_from_runs_that_differ_only_in_their_signals(tmp_path):
    rod, data, model = fitted(None, cooling=(1.0,) * 4)
    query, wanted = rod.question(data, 1.0)
    archive.save(model, tmp_path / "model")
    loaded = archive.load(tmp_path / "model")
    assert loaded.reduced.system is None and miss(loaded.predict(query), wanted) < 1e-4


def test_it_declines_inputs_that_no_system_explains():
    rod, data, _ = fitted(6, nodes=8, wall=0.0)
    hidden = replace(rod.system, state_is_hidden=True, terms=[Term(np.eye(8))])
    assert "snapshots of the state" in PodGalerkin().decline(data, hidden)
    assert "how the inputs act" in PodGalerkin().decline(data, get_problem("advection").equation)
