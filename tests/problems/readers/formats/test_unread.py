"""Whole files of kinds that are not read."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest

NOISE = bytes(16) + np.random.default_rng(0).bytes(500)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("job.odb", NOISE, "Abaqus"),
        ("job.rpt", b"*" * 80 + b"\nField Output Report, written Mon\n 1 2.5\n 2 3.5\n", "Abaqus"),
        ("job.dat", b"\n stresses (elem, sxx) for set E and time  0.1E+01\n 1 2.5\n", "CalculiX"),
        ("restart.dat", np.int32([535532, 3, 200, 0, 0]).tobytes() + NOISE, "SU2"),
        ("flow.plt", b"#!TDV112" + NOISE, "binary Tecplot"),
        ("flow.dat.h5", b"\x89HDF\r\n\x1a\n" + NOISE, "Fluent"),
        ("file.rst", NOISE, "Ansys"),
        ("part.msh", b"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n", "Gmsh"),
        ("run.mat", b"# Created by Octave 8\n# name: u\n# type: matrix\n 1 2\n", "Octave"),
        ("run.h5", b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS"),
        ("wind.nc", b"GRIB" + NOISE, "GRIB"),
        ("table.csv.gz", gzip.compress(b"x,u\n0,1\n"), "unpack"),
        ("dump.bin", NOISE, "binary file of no kind"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_kind_is_named_and_the_file_is_not_blamed(refusal, name, content, kind):
    Path(name).write_bytes(content)
    message = refusal(name)
    assert kind in message
    assert not re.search("truncated|damaged", message)
    assert name == "dump.bin" or kind in refusal(".")


def test_a_table_may_have_the_suffix_of_a_binary_kind(load):
    Path("rod.res").write_text("x,u\n0,1\n1,3\n")
    assert load("rod.res", steady=True).values.ravel().tolist() == [1, 3]
