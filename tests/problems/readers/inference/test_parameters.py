"""Whatever differs between runs becomes a parameter, follows from one, or stops the import."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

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
    assert tuple(readings()["--pattern *pipe_nu{nu}"].parameters[:, 0]) == values


@pytest.mark.parametrize("spellings", [("005", "01", "02"), (".1", ".25", ".5")])
def test_a_parameter_that_may_have_lost_its_point_is_refused(refusal, spellings):
    for factor, text in enumerate(spellings):
        save(f"nu{text}", factor)
    assert "may lack a decimal point" in refusal()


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
