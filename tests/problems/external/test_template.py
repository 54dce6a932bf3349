import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from problems import InputError
from problems.external.box import Box, Range, distinct
from problems.external.sweep_file import as_text
from problems.external.template import Template


def fill(folder, content, **options):
    (folder / "case").mkdir(parents=True)
    (folder / "case" / "input").write_bytes(content)
    Template.read(folder / "case", ["h"], **options).fill(folder / "copy", {"h": "2.5"})
    return (folder / "copy" / "input").read_bytes()


@pytest.mark.parametrize(
    "own",
    [
        b'#include "x"\r\nlid { value $h; } #{ code; #} ${{ 2*$h }} {% raw %} {# x #}\r\n',
        b"int a[2][2] = {{1, 2}, {3, 4}}; {{1}} {{}} {{ 7*7 }} {{ ''.__class__ }}",
        b"** W\xe4rme in Latin-1, \xef\xbb\xbf and \\1 \\g<0>\r",
    ],
)
def test_only_placeholders_change(tmp_path, own):
    assert fill(tmp_path, own + b"{{ h }},{{h}},{{{ h }}}" + own) == own + b"2.5,2.5,{2.5}" + own


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_file_keeps_its_encoding(tmp_path, encoding):
    text = "\ufeff20 °C, {{ h }}\r\n"
    assert fill(tmp_path, text.encode(encoding)) == text.replace("{{ h }}", "2.5").encode(encoding)


@given(st.binary().filter(lambda own: b"{{" not in own and b"{\0{" not in own))
def test_any_bytes_survive(tmp_path_factory, content):
    copy = fill(tmp_path_factory.mktemp("bytes"), b"{{ h }}" + content)
    assert copy == (b"{{ h }}" if b"\0" in content else b"2.5") + content


def test_binary_and_verbatim_files_are_copied(tmp_path):
    assert fill(tmp_path / "a", b"\0{{ h }}{{ k }}") == b"\0{{ h }}{{ k }}"
    assert fill(tmp_path / "b", b"{{ h }}{{ k }}", verbatim=["in*"]) == b"{{ h }}{{ k }}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"\n{{ H }}", "line 2: {{ H }} is no parameter or setting; those are h"),
        (b"{{ heat-flux }}", "is no parameter"),
        (b"{{ 2 * h }}", "nothing in a template is computed"),
        (b"{{ h | round }}", "nothing in a template is computed"),
    ],
)
def test_bad_placeholders(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        fill(tmp_path, text)


def test_modes_folders_and_links(tmp_path):
    (case := tmp_path / "case" / "empty").mkdir(parents=True)
    (script := case.with_name("Allrun")).write_text("{{ h }}")
    (mesh := tmp_path / "mesh").write_text("nodes")
    case.with_name("mesh").symlink_to(mesh)

    def key():
        return Template.read(case.parent, ["h"]).key

    keys = [key()]
    script.chmod(0o555)
    keys.append(key())
    mesh.write_text("other nodes")
    keys.append(key())
    for litter in ("Allrun~", ".Allrun.swp", ".DS_Store"):
        case.with_name(litter).touch()
    assert len(set(keys)) == 3 and key() == keys[-1]

    (template := Template.read(case.parent, ["h"])).fill(copy := tmp_path / "copy", {"h": "1"})
    assert sorted(own.name for own in copy.iterdir()) == ["Allrun", "empty", "mesh"]
    assert os.access(copy / "Allrun", os.X_OK) and not (copy / "mesh").is_symlink()
    mesh.write_text("edited meanwhile")
    with pytest.raises(InputError, match="changed as it was being read"):
        template.copy(tmp_path / "kept")
    mesh.unlink()
    with pytest.raises(InputError, match="link to nothing"):
        key()


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_fits_calculix_and_is_what_the_dataset_says(value):
    [(kept,)] = distinct([[value]])
    assert len(as_text(value)) <= 20 and float(as_text(value)) == kept
    assert kept == pytest.approx(value, rel=1e-11)


def test_a_design_fills_its_ranges_and_extends():
    ranges = {"h": Range(1e-3, 10, log=True), "gap": Range(-1e6, -1e6 + 1)}
    design = Box(ranges).design(16)
    assert Box(ranges).design(5) == design[:5] and all(map(Box(ranges).holds, design))
    assert [sum(h < 10**power for h, _ in design) for power in (-2, -1, 0)] == [4, 8, 12]
    assert sorted(int(16 * (gap + 1e6)) for _, gap in design) == list(range(16))
    assert [own[::-1] for own in Box(dict(reversed(ranges.items()))).design(16)] == design
