"""Whatever differs between runs becomes a parameter, follows from one, or stops the import."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from problems.readers import import_files

T, X = np.array([0, 0.1, 0.3]), np.linspace(0, 1, 5)
U = 1 + X * T[:, None]
REYNOLDS = (100, 200, 400, 1000)


def save(path, factor=1.0, field="u", x=X, **attributes):
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    with h5py.File(f"{path}.h5", "w") as file:
        file.update({field: factor * U, "t": T, "x": x})
        file.attrs.update(attributes)


@pytest.mark.parametrize("place", ["name", "folder", "file"])
def test_a_word_that_differs_needs_a_decision(readings, load, place):
    for reynolds, metal in zip(REYNOLDS, ["tin", "iron"] * 2, strict=True):
        name = {"name": f"{metal}_", "folder": f"{metal}/", "file": ""}[place]
        save(f"{name}Re{reynolds}", reynolds, **({"metal": metal} if place == "file" else {}))
    word = "metal" if place == "file" else "word"
    found = readings()
    assert "(iron, tin)" in readings.cause
    assert found[f"--parameters Re,{word}"].parameters[:, 1].tolist() == [1, 0, 1, 0]
    assert found["--parameters Re"].parameter_names == ("Re",)
    load(parameters=["Re", word])
    assert f"{word} is 0 for 'iron', 1 for 'tin'" in load.summary


@pytest.mark.parametrize("place", ["column", "list", "flag"])
def test_words_for_the_runs_of_one_file_and_flags(readings, place):
    nus, models = [0.1, 0.2, 0.4], ["a", "b", "a"]
    for nu, model in zip(nus, models, strict=True) if place == "flag" else ():
        save(f"nu{nu}", nu, model=model == "b")
    if place == "column":
        rows = [f"{nu},{m},{x},{nu * x}" for nu, m in zip(nus, models, strict=True) for x in X]
        Path("a.csv").write_text("\n".join(["nu,model,x,u", *rows]))
    if place == "list":
        with h5py.File("a.h5", "w") as file:
            file.update(u=np.multiply.outer(nus, U[:2]), t=T[:2], x=X, nu=nus, model=models)
    assert readings()["--parameters nu,model"].parameters[:, 1].tolist() == [0, 1, 0]


def test_a_short_vector_that_differs_needs_a_decision(readings):
    for nu, centre in ((0.1, [1, 5]), (0.2, [3, 2])):
        np.savez(f"nu{nu}.npz", u=nu * U, t=T, x=X, centre=centre)
    assert readings()["--parameters nu,centre"].parameters.tolist() == [[0.1, 1, 5], [0.2, 3, 2]]


@pytest.mark.parametrize("mark", ["_", ","])
@pytest.mark.parametrize("values", [(0.25, 0.5, 1.5), (0.5, 1.25, 2.125), (0.005, 0.01, 0.02)])
def test_two_numbers_in_a_name_may_be_one(readings, mark, values):
    for nu in values:
        save(f"pipe_nu{nu}".replace(".", mark), nu)
    assert tuple(readings()["--pattern pipe_nu{nu}"].parameters[:, 0]) == values


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        ("F-20N F-5N", [(5, 20), (-20, -5)]),
        ("F.25 F.5", [(5, 25), (0.25, 0.5)]),
        ("F_m4deg F_0deg F_p2deg", [(-4, 0, 2)]),
        ("F_n4 F_1", [(-4, 1)]),
        ("F=500 F=1k F=2k5", [(500, 1000, 2500)]),
        ("F=1k F=2k", [(1000, 2000)]),
        ("F_800 F_1.200", [(1.2, 800), (800, 1200)]),
        ("F_500 F_2,000", [(2, 500), (500, 2000)]),
        ("F=005 F=01 F=02", [(1, 2, 5), (0.05, 0.1, 0.2)]),
        ("F=03 F=05", [(3, 5), (0.3, 0.5)]),
        ("F_10_5kN F_50_5kN", [(10, 50), (10.5, 50.5)]),
        ("train/F-2/out test/F-7/out", [(2, 7), (-7, -2)]),
    ],
)
def test_a_spelling_in_doubt_is_settled_by_a_pattern_or_a_table(readings, load, texts, values):
    for factor, text in enumerate(texts.split()):
        save(text, factor)
    found = readings()
    assert [tuple(data.parameters[:, 0]) for data in found.values()] == values
    assert all(data.parameter_names == ("F",) for data in found.values())
    assert "--table with the columns file,F" in readings.cause
    rows = [f'"{text}",{factor}' for factor, text in enumerate(texts.split())]
    Path("values.csv").write_text("\n".join(["file,gain", *rows]))
    data = load(table="values.csv")
    assert_array_equal(data.values[..., 0], [gain * U for (gain,) in data.parameters])


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        ("yaw--3 yaw-2", [-3, 2]),
        ("yaw-3 yaw2", [-3, 2]),
        ("yaw\N{MINUS SIGN}4 yaw1", [-4, 1]),
        ("yaw_neg4 yaw_neg2", [-4, -2]),
        ("Tminus20C T0C", [-20, 0]),
        ("Re-100 Re-200", [100, 200]),
        ("phi.25 phi1", [0.25, 1]),
        ("Re10^3 Re5x10^4", [1e3, 5e4]),
        ("Re050 Re100", [50, 100]),
        ("Re100_2024-01-05 Re200_2024-01-05", [100, 200]),
        ("k1 k2 k3", [1, 2, 3]),
        ("q1.0 q2.0", [1, 2]),
        ("plate_t2mm plate_t4mm", [2, 4]),
        ("p_1bar p_200kPa", [100, 200]),
    ],
)
def test_a_spelling_with_one_reading_needs_no_option(load, texts, values):
    for value, text in zip(values, texts.split(), strict=True):
        save(text, value)
    data = load()
    assert data.parameters.tolist() == [[value] for value in values]
    assert_array_equal(data.values[..., 0], [value * U for value in values])


def test_a_point_after_a_star_is_no_part_of_the_number(load):
    for number in (5, 10):
        save(f"flow.{number}", number)
    assert load(pattern="*{n}.h5").parameters.tolist() == [[5], [10]]


def test_a_further_number_may_be_a_result_if_the_names_tell_the_runs_apart(readings):
    for gain, efficiency in ((1.5, 0.7), (2.5, 0.9), (4, 0.8)):
        save(f"gain{gain}", gain, efficiency=efficiency)
    assert list(readings()) == ["--parameters gain,efficiency", "--parameters gain"]


def test_three_values_may_lie_on_a_line_by_chance(readings):
    for reynolds in (100, 200, 300):
        save(f"Re{reynolds}", reynolds, alpha=reynolds / 20)
    assert list(readings()) == ["--parameters Re", "--parameters alpha", "--parameters alpha,Re"]


def test_a_run_with_a_further_word_can_be_left_out(readings):
    for factor, name in enumerate(("nu1", "nu2", "nu3", "nu3_old")):
        save(f"{name}/out", factor)
    assert_array_equal(readings()["--exclude nu3_old"].values[..., 0], [0 * U, U, 2 * U])


def test_an_earlier_import_among_the_runs_can_be_left_out(readings):
    for gain in (1.5, 2.5):
        save(f"gain{gain}", gain)
    import_files(".", "all.nc")
    assert readings()["--exclude all.nc"].parameters.tolist() == [[1.5], [2.5]]


@pytest.mark.parametrize(
    ("name", "text"), [("params.json", '{{"gain": {}, "size": 2}}'), ("in.txt", "gain = {}\n")]
)
def test_a_file_of_settings_serves_its_own_run_only(load, refusal, name, text):
    for run, gain in enumerate((5, 2, 3)):
        save(f"run{run}/out", gain)
        Path(f"run{run}", name).write_text(text.format(gain))
    data = load()
    assert data.parameter_names == ("gain",)
    assert_array_equal(data.values[..., 0], [gain * U for gain in (2, 3, 5)])
    Path("run0", name).unlink()
    assert "no parameters to tell them apart" in refusal()


def test_fields_may_be_named_by_their_files(readings):
    for nu in (0.1, 0.2):
        save(f"nu{nu}/heat", nu, "value")
        save(f"nu{nu}/salt", -nu, "value")
    data = readings()["--fields heat,salt"]
    assert data.field_names == ("heat", "salt")
    assert_array_equal(data.values, [nu * np.stack([U, -U], axis=-1) for nu in (0.1, 0.2)])


def test_the_names_and_remarks_of_runs_are_no_parameters(load):
    for index, (name, nu) in enumerate((("thin", 0.1), ("usual", 0.2), ("thick", 0.4))):
        save(f"a/{name}", nu, nu=nu, history=f"made on day {index // 2}", title=name)
        save(f"b/cavity{index + 1}", nu, nu=nu)
    for folder in "ab":
        assert load(folder).parameters.tolist() == [[0.1], [0.2], [0.4]]


def test_a_count_that_groups_runs_needs_a_decision(readings):
    for mesh, reynolds in zip((1, 2, 2, 1), REYNOLDS, strict=True):
        save(f"grade{mesh}/Re{reynolds}", reynolds)
    assert list(readings()) == ["--parameters Re,grade", "--parameters Re"]


def test_a_number_in_the_files_that_a_table_lacks_needs_a_decision(readings):
    for run, gap in enumerate((5, 1, 3)):
        save(f"run{run}", run + 1, gap=gap)
    Path("design.csv").write_text("run,power\n0,10\n1,20\n2,30\n")
    assert list(readings()) == ["--parameters power,gap", "--parameters power"]


def test_a_number_that_follows_from_one_in_the_names_is_left_out(load):
    for reynolds in REYNOLDS:
        save(f"Re{reynolds}", reynolds, nu=1 / reynolds)
    assert load().parameter_names == ("Re",)
    assert "left out nu: it follows from Re" in load.summary


def test_of_two_equals_that_determine_each_other_the_user_chooses(readings):
    for run, reynolds in enumerate(REYNOLDS):
        save(f"run{run}", reynolds, Re=reynolds, nu=1 / reynolds)
    assert list(readings()) == ["--parameters Re", "--parameters nu", "--parameters Re,nu"]


def test_a_rounded_number_in_a_name_has_the_files_digits(load):
    for nu in (0.123456, 0.654321):
        save(f"nu{nu:.2f}", nu, nu=nu)
    assert load().parameters.tolist() == [[0.123456], [0.654321]]


def test_a_name_at_odds_with_its_file_needs_a_decision(readings):
    for named, held in ((0.1, 0.5), (0.2, 0.1), (0.3, 0.4)):
        save(f"nu{named}", held, nu=held)
    assert "--parameters nu" in readings()


def test_numbers_are_matched_by_their_words(load):
    save("Re100_angle5", 1)
    save("angle7_Re200", 2)
    assert load(parameters="Re,angle").parameters.tolist() == [[100, 5], [200, 7]]


def test_a_pattern_may_match_a_folder(load):
    for speed in (0.5, 1):
        save(f"cavity_U{speed}/out/fields", speed)
    assert load(pattern="cavity_U{speed}").parameters.tolist() == [[0.5], [1]]


@pytest.mark.parametrize("name", ["nu{nu}/{title}", "{field}/nu{nu}", "{field}_nu{nu}"])
def test_a_file_for_each_field(load, name):
    for nu in (0.1, 0.2):
        save(name.format(nu=nu, field="p", title="pressure"), nu, "p")
        save(name.format(nu=nu, field="u", title="velocity"), -nu, "u")
    data = load()
    assert (data.field_names, data.parameter_names) == (("p", "u"), ("nu",))
    assert_array_equal(data.values, [nu * np.stack([U, -U], axis=-1) for nu in (0.1, 0.2)])


def test_files_of_fields_on_different_points_are_read_apart(readings):
    for nu in (0.1, 0.2):
        save(f"nu{nu}/pressure", nu, "p")
        save(f"nu{nu}/velocity", -nu, "u", X**2)
    found = readings()
    assert list(found) == ["--fields p", "--fields u"]
    assert_array_equal(found["--fields u"].domain.coordinates[0], X**2)
