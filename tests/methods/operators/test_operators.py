import json
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from methods import archive
from methods.contract import Context, PredictionError, Query
from methods.operators.ffno import FFNO
from methods.operators.fno import FNO
from methods.operators.frozen import FrozenFFNO
from methods.operators.subgrids import Subgrids
from methods.operators.unet import UNet
from methods.options import options_of
from methods.surrogate import Surrogate, load_model
from problems.domain import Domain
from problems.errors import InputError
from problems.trajectories import Trajectories

torch = pytest.importorskip("torch")
pytest.importorskip("neuralop")

ROOT = Path(__file__).parents[3]
PRESETS = tomllib.loads((ROOT / "bench/planning/presets/operators.toml").read_text())
SMALL = {"width": 12, "layers": 2, "modes": 4, "batch": 8, "jumps": 4}
LINE, TIMES = Domain.box({"x": (0, 2 * np.pi)}, 32), np.linspace(0, 1, 9)


def wave(phase, times, domain=LINE):
    return np.sin(domain.points + phase - 2 * np.asarray(times)[:, None, None])


def waves(phases, times=TIMES):
    """Runs that nothing but their state tells apart."""
    values = np.stack([wave(phase, times) for phase in phases])
    return Trajectories(np.zeros((len(values), 0)), times, values, LINE, (), ("u",))


def shift_error(model, times, start=0.0, where=LINE, phase=1.0):
    query = Query(np.zeros(0), start, wave(phase, [start])[0], np.array(times), where)
    truth = wave(phase, times, where)
    return np.linalg.norm(model.predict(query) - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def shifter():
    data = waves(np.arange(16) * np.pi / 8)
    return FFNO(**SMALL, points=11, steps=300).fit(data, None, Context())


@pytest.mark.parametrize(("layers", "count"), [(4, 404_738), (24, 1_072_898)])
def test_the_papers_parameter_counts(layers, count):
    square = Domain.box({"x": (0, 1), "y": (0, 1)}, 32)
    data = Trajectories(
        np.ones((1, 1)), TIMES[:2], np.ones((1, 2, 1024, 1)), square, ("mu",), ("u",)
    )
    method = FFNO(**PRESETS["paper"]["ffno"] | {"layers": layers, "epochs": 1, "batch": 1})
    assert method.fit(data, None, Context()).parameter_count == count


@pytest.mark.parametrize(
    ("axis", "size", "periodic", "modes"),
    [(0, 40, True, 16), (1, 8, True, 16), (2, 7, True, 16), (1, 9, False, 5), (0, 1, True, 3)],
)
def test_the_fast_convolution_is_the_librarys(axis, size, periodic, modes):
    from methods.operators.networks import PADDING, AxisConvolution

    convolution = AxisConvolution(axis, size, periodic, 5, modes, 1.0)
    shape = [3, 4, 6]
    shape[axis] = size
    z = torch.randn(2, *shape, 5, generator=torch.Generator().manual_seed(0))
    lines = torch.nn.functional.pad(z.movedim(axis + 1, -1), (0, 0 if periodic else PADDING))
    convolved = convolution.spectral(lines.flatten(0, -3)).view(lines.shape)
    expected = convolved[..., :size].movedim(-1, axis + 1)
    torch.testing.assert_close(convolution.operator()(z), expected, atol=2e-5, rtol=0)


@pytest.mark.parametrize("shape", [(7,), (13, 13), (8, 5), (3, 6), (2, 9), (5, 7, 4)])
def test_the_fnos_convolution_multiplies_each_frequency_by_its_own_weight(shape):
    network = FNO(width=3, layers=1, modes=3)._network(1, 1, shape, [True] * len(shape))
    convolution, axes = network.fno.fno_blocks.convs[0], range(1, len(shape) + 1)
    weight = convolution.weight.to_tensor().numpy(force=True)
    x = np.random.default_rng(0).normal(size=(3, *shape)).astype(np.float32)
    spectrum = np.fft.rfftn(x, axes=axes)
    mixed, zero = np.zeros_like(spectrum), [*(kept // 2 for kept in weight.shape[2:-1]), 0]
    for index in np.ndindex(weight.shape[2:]):
        frequency = np.subtract(index, zero)
        mixed[:, *frequency] = spectrum[:, *frequency] @ weight[:, :, *index]
    result = convolution(torch.from_numpy(x)[None])[0] - convolution.bias
    np.testing.assert_allclose(result.detach(), np.fft.irfftn(mixed, shape, axes), atol=1e-5)


def test_a_stored_fno_on_an_odd_grid_keeps_the_shift_that_it_was_trained_with(tmp_path):
    def answer(surrogate):
        return surrogate.predict(0.9, times=[0.3], points=[[0.5, 1.0], [4.0, 2.0]]).values.ravel()

    folder = ROOT / "tests/data/models-v1-odd"
    expected = json.loads((folder / "answers.json").read_text())["fno"]
    stored = load_model(folder / "fno.npz")
    stored.save(tmp_path / "again.npz")
    np.testing.assert_allclose(answer(load_model(tmp_path / "again.npz")), expected, atol=1e-5)
    corrected = replace(stored, model=replace(stored.model, misshifted=False))
    assert abs(answer(corrected) - expected).max() > 1e-4
    assert not stored.model.method.fit(waves([0.0]), None, Context()).misshifted


@pytest.mark.parametrize(("layers", "batch"), [(1, 1), (3, 5)])
def test_the_numpy_ffno_is_the_torch_one(layers, batch):
    from methods.operators.stepper import TorchRollout

    box = Domain.grid({"x": range(7), "y": range(5), "z": range(6)}, {"x": 7, "z": 6})
    random = np.random.default_rng(0)
    values = random.normal(size=(1, 2, box.size, 2))
    data = Trajectories(np.ones((1, 1)), TIMES[:2], values, box, ("mu",), ("u", "v"))
    model = FFNO(width=6, layers=layers, modes=4, steps=3).fit(data, None, Context())
    inputs = random.normal(size=(batch, 7, 5, 6, 6)).astype(np.float32)
    expected = TorchRollout(model, torch.device("cpu")).evaluate(inputs)
    np.testing.assert_allclose(FrozenFFNO(model).evaluate(inputs), expected, atol=1e-6)


def test_a_query_makes_one_pass_for_each_full_step_and_prepares_nothing(shifter, monkeypatch):
    model, batches, evaluate = replace(shifter, stride=4), [], FrozenFFNO.evaluate
    shift_error(model, TIMES)
    monkeypatch.delattr("methods.operators.model.FrozenFFNO")
    monkeypatch.setattr(
        FrozenFFNO, "evaluate", lambda self, x: batches.append(len(x)) or evaluate(self, x)
    )
    assert shift_error(model, TIMES, phase=2.0) < 0.03
    assert batches == [4 * model.subgrids.count] * 2


def test_a_stored_ffno_answers_on_a_cpu_without_torch(shifter, tmp_path):
    Surrogate.of("ffno", shifter, waves([1.0])).save(tmp_path / "model.npz")
    script = (
        "import sys; from methods.surrogate import load_model\n"
        "print(load_model(sys.argv[1]).predict().values.shape, 'torch' in sys.modules)"
    )
    command = [sys.executable, "-c", script, tmp_path / "model.npz"]
    assert subprocess.check_output(command, cwd=ROOT, text=True).strip() == "(1, 9, 32, 1) False"


def test_the_precision_is_that_of_the_network(shifter):
    assert shifter.precision == "float32"
    assert {weight.real.dtype.name for weight in shifter.weights.values()} == {"float32"}


@pytest.mark.parametrize("method", [FFNO(**SMALL), FNO(**SMALL), UNet()])
def test_every_weight_gets_a_gradient(method):
    network = method._network(3, 2, (8, 6), [True, False])
    network(torch.randn(2, 8, 6, 3)).square().sum().backward()
    gradients = {name: weight.grad for name, weight in network.named_parameters()}
    assert [name for name, grad in gradients.items() if grad is None or not grad.any()] == []


def test_the_published_unet_has_the_size_of_the_wells():
    """Its model of `active_matter`, with four frames of 11 fields, has 18.59 million weights."""
    with torch.device("meta"):
        network = UNet(**PRESETS["paper"]["unet"])._network(44, 11, (256, 256), [True, True])
    assert sum(weight.numel() for weight in network.parameters()) == pytest.approx(18.59e6, 1e-3)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_unet_commutes_with_a_shift_along_a_periodic_axis_only(periodic):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        network, x = UNet(4)._network(2, 1, (8, 5), [periodic, False]), torch.randn(1, 8, 5, 2)
        for weight in network.parameters():
            torch.nn.init.normal_(weight, std=0.3)
    difference = network(x.roll(4, 1)) - network(x).roll(4, 1)
    assert (difference.abs().max() < 1e-5) == periodic


@pytest.mark.slow
def test_a_unet_learns_a_shift_on_a_grid_of_odd_size():
    method = UNet(8, stages=1, points=11, batch=8, jumps=4, steps=200)
    model = method.fit(waves(np.arange(16) * np.pi / 8), None, Context())
    assert model.subgrids.shape == (11,) and shift_error(model, TIMES[1:]) < 0.05


def test_a_unet_has_no_modes_and_refuses_what_it_cannot_build():
    assert options_of(FNO).keys() - options_of(UNet).keys() == {"modes"}
    with pytest.raises(InputError, match="width times"):
        UNet(width=64, stages=8)
    box = Domain.grid(dict.fromkeys("wxyz", range(2)))
    data = Trajectories(np.ones((1, 1)), TIMES[:2], np.zeros((1, 2, 16, 1)), box, ("mu",), ("u",))
    assert "three axes" in UNet().decline(data, None)


def test_learns_a_shift_of_a_state_it_never_saw(shifter):
    assert shifter.subgrids.count == 3
    assert shift_error(shifter, TIMES[1:]) < 0.03


def test_answers_between_frames_past_the_last_and_off_the_grid(shifter):
    assert shift_error(shifter, [0.03, 0.3, 0.71, 1.6], where=LINE.at([0.1, 2.5, 6.2])) < 0.06
    assert shift_error(shifter, [1.2, 1.5], start=1.0) < 0.06
    assert shift_error(shifter, [0.4], start=0.4) < 1e-5


def test_the_papers_way_learns_too():
    options = PRESETS["paper"]["ffno"] | {
        "width": 16,
        "layers": 2,
        "epochs": 50,
        "learning_rate": 1e-2,
    }
    calls = []
    context = Context(progress=lambda done, total: calls.append((done, total)))
    model = FFNO(**options).fit(waves(np.arange(16) * np.pi / 8), None, context)
    assert calls[-1] == (350, 350)  # 128 pairs make 7 batches of 19
    assert shift_error(model, [0.06, 0.125, 0.3, 0.5]) < 0.1


def test_one_run_with_every_fifth_frame_missing():
    times = np.linspace(0, 1, 21)
    data = waves([1.0], np.delete(times, np.s_[4::5]))
    model = FFNO(**SMALL, steps=200).fit(data, None, Context())
    assert shift_error(model, times[4::5]) < 0.05


@pytest.mark.parametrize("method", [FFNO(**SMALL), FNO(**SMALL), UNet(4, kernel=3)])
def test_three_axes_of_zeros_in_two_frames(method):
    box = Domain.grid({"x": [0.0], "y": np.arange(5), "z": np.arange(4)}, {"z": 4})
    data = Trajectories(np.ones((1, 1)), TIMES[:2], np.zeros((1, 2, 20, 1)), box, ("mu",), ("u",))
    model = replace(method, points=8, steps=3).fit(data, None, Context())
    assert abs(model.predict(Query(np.ones(1), 0.0, data.values[0, 0], TIMES, box))).max() < 1e-6


def test_a_periodic_parameter_wraps_around():
    phases = np.arange(4) * np.pi / 2
    data = replace(waves(phases), parameters=phases[:, None], parameter_names=("phase",))
    data = replace(data, parameter_periods={"phase": 2 * np.pi})
    model = FFNO(**SMALL, steps=3).fit(data, None, Context())
    first, turned, other = (
        model.predict(Query(np.array([phase]), 0.0, data.values[0, 0], TIMES, LINE))
        for phase in (1.0, 1.0 + 2 * np.pi, 2.0)
    )
    assert abs(turned - first).max() < 1e-5 < abs(other - first).max()


def test_a_blown_up_rollout_is_reported(shifter):
    wild = replace(shifter, weights={name: 10 * weight for name, weight in shifter.weights.items()})
    with pytest.raises(PredictionError, match="blew up"):
        shift_error(wild, [5.0])


def test_the_seed_decides_and_global_state_is_untouched(tmp_path):
    before, data = torch.get_rng_state(), waves([0.0, 2.0])
    first, again, other = (
        FFNO(**SMALL, steps=3).fit(data, None, Context(seed)) for seed in (1, 1, 2)
    )
    archive.save(again, tmp_path / "model")
    loaded = archive.load(tmp_path / "model")
    assert shift_error(first, TIMES) == shift_error(loaded, TIMES) != shift_error(other, TIMES)
    assert torch.equal(before, torch.get_rng_state())


def test_soap_solves_a_least_squares_problem_too_ill_conditioned_for_adam():
    from methods.operators.soap import Soap

    generator = torch.Generator().manual_seed(0)
    rotation, solution = torch.linalg.qr(torch.randn(12, 12, generator=generator)).Q, torch.eye(12)
    matrix = torch.logspace(0, -3, 12)[:, None] * rotation

    def error(rotates):
        weight = torch.zeros(12, 12, requires_grad=True)
        optimizer = Soap([weight], 0.0, rotates)
        for step in range(400):
            (matrix @ (weight - solution)).square().sum().backward()
            optimizer.step(step + 1, 0.02 * (1 - step / 400))
        return (matrix @ (weight - solution)).norm().item()

    assert error(rotates=True) < error(rotates=False) / 3


def test_the_slow_momentum_lengthens_steps_that_keep_their_direction():
    from methods.operators.soap import Soap
    from methods.training.soap import SLOW_MEMORY

    weight = torch.zeros(3, requires_grad=True)
    optimizer = Soap([weight], 0.0, slow=10)
    for step in range(1, 101):
        before = weight.sum().item() / 3
        weight.sum().backward()
        optimizer.step(step, 1.0, progress=0.25)
    expected = 1 + 10 / 2 * (1 - (1 - 1 / SLOW_MEMORY) ** 100)
    assert before - weight.sum().item() / 3 == pytest.approx(expected, rel=1e-3)


def test_soap_without_rotations_is_torchs_adamw():
    from methods.operators.soap import Soap

    start = torch.randn(3, 4, dtype=torch.cfloat, generator=torch.Generator().manual_seed(0))
    ours, theirs = (start.clone().requires_grad_() for _ in range(2))
    soap, adamw = Soap([ours], 0.1, False), torch.optim.AdamW([theirs], 0.05, weight_decay=0.1)
    for step in range(1, 30):
        ((ours**3).abs() + (theirs**3).abs()).sum().backward()
        soap.step(step, 0.05)
        adamw.step()
        adamw.zero_grad()
    torch.testing.assert_close(ours, theirs)


@pytest.mark.parametrize("points", [None, 100, 30, 1])
def test_subgrids_lose_nothing(points):
    domain = Domain.grid({"x": np.arange(17) / 17, "y": np.linspace(0, 1, 13)}, {"x": 1})
    values = np.random.default_rng(0).normal(size=(2, domain.size, 3))
    subgrids = Subgrids.of(domain, points)
    parts = subgrids.split(values)
    assert (subgrids.count == 1) == (points is None)
    np.testing.assert_allclose(subgrids.join(parts, domain), values, atol=1e-10)
    gaps = np.diff(subgrids.union.points[subgrids.indices][..., 1], axis=2)
    np.testing.assert_allclose(gaps, subgrids.skips[1] / 12)


def test_declines_with_a_reason():
    data = waves([0.0])
    assert "scattered" in FFNO().decline(replace(data, domain=LINE.at(LINE.points)), None)
    uneven = Domain.grid({"x": np.arange(32) ** 2})
    assert "uneven" in FFNO().decline(replace(data, domain=uneven), None)
    with pytest.raises(InputError, match="single frame"):
        FNO().fit(data.select(frames=[0]), None, Context())


def test_without_torch_the_reason_is_the_install_command():
    script = (
        "import sys; sys.modules['torch'] = None\n"
        "from methods.operators import ffno, fno, model\n"
        "print(ffno.FFNO().decline(None, None), fno.FNO().decline(None, None))"
    )
    output = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert output.stdout.count('pip install ".[operators]"') == 2


@pytest.mark.parametrize(
    "options",
    [
        {"width": 0},
        {"layers": 10**9},
        {"noise": -1.0},
        {"learning_rate": 0.0},
        {"jumps": 2, "stride": 3},
        {"target": "x"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        FFNO(**options)


@pytest.mark.parametrize("preset", ["quick", "standard", "paper"])
@pytest.mark.parametrize(("name", "kind"), [("ffno", FFNO), ("fno", FNO), ("unet", UNet)])
def test_presets_are_valid_options(preset, name, kind):
    table = PRESETS[preset][name]
    shared = {key: value for key, value in table.items() if not isinstance(value, dict)}
    for overrides in [{}, *(value for value in table.values() if isinstance(value, dict))]:
        kind(**shared | overrides)


@pytest.mark.parametrize("optimizer", ["soap", "adamw"])
def test_an_interrupted_fit_resumes_to_the_same_weights(optimizer, tmp_path, monkeypatch):
    def interrupt(done, total):
        if done == 27:
            raise KeyboardInterrupt

    monkeypatch.setattr("methods.training.checkpoint.CHECKPOINT_SECONDS", 0)
    data = waves([0.0, 2.0])
    method, seen = FFNO(4, 1, steps=30, optimizer=optimizer), []
    with pytest.raises(KeyboardInterrupt):
        method.fit(data, None, Context(0, interrupt, tmp_path))
    resumed = method.fit(
        data, None, Context(0, checkpoints=tmp_path, loss=lambda step, _: seen.append(step))
    )
    np.testing.assert_equal(resumed.weights, method.fit(data, None, Context()).weights)
    assert seen == [27, 28, 29, 30]
