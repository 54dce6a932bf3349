"""Kinds of file that are not read, each with what to export instead."""

import re
from pathlib import Path

from problems.readers.formats.npy import PICKLED

_VTU = "export the results as VTU or CSV"
_TABLE = "export a table of the coordinates and the values as CSV"
# What the file is; what to do; how its name ends, if it is binary; and how its bytes begin.
_KINDS: tuple[tuple[str, str, str, bytes], ...] = (
    ("an Abaqus result file", f"{_VTU}, as odb2vtk does", r"\.(odb|fil)", rb"HKSRD"),
    (
        "an Abaqus report",
        f"{_TABLE}, with the field COORD",
        "",
        rb"(?s)\s*\*{20}.{,99}(Field Output|Probe Values) Report|\s*1?\s*Abaqus \S+ +Date",
    ),
    (
        "an input deck of Abaqus or CalculiX",
        "import the job's results",
        "",
        rb"(?i)(\*\*.*\n)*\*(heading|node)",
    ),
    (
        "a printout of CalculiX",
        "import the job's .frd file, which *NODE FILE asks for",
        "",
        rb"(?s).{,300} for set \S+ and time|\s*E I G E N V A L U E",
    ),
    ("a binary restart file of SU2", "add PARAVIEW to OUTPUT_FILES", "", rb"\xec\x2b\x08\x00"),
    ("a mesh of SU2", "import the run's .vtu files", "", rb"(%.*\n)*NDIME="),
    ("a binary Tecplot file", "save the data as ASCII", r"\.szplt", rb"#!(TDV|SZPLT)"),
    (
        "a case or data file of Fluent",
        "export the Solution Data as ASCII or EnSight Gold",
        r"\.(cas|dat|msh)\.h5|\.cas(\.gz)?",
        rb'\s*\([01] "',
    ),
    ("a result file of CFX", "export it as EnSight Gold or CGNS", r"\.(res|trn)", b""),
    ("a result file of Ansys Mechanical", _VTU, r"\.(rst|rth|rmg)", b""),
    ("a result file of Nastran", _VTU, r"\.(op2|xdb)", rb"(?s)1.*N ?A ?S ?T ?R ?A ?N"),
    ("a result file of LS-DYNA", f"{_VTU} from ParaView", r"d3plot\d*|binout\d*", b""),
    ("a COMSOL model", "export its Data as a spreadsheet", r"\.mph(bin)?", rb"# Created by COMSOL"),
    ("a STAR-CCM+ file", "export it as EnSight Gold or CSV", r"\.(simh?|ccm)", b""),
    ("a MED file of Code_Aster or Salome", f"{_VTU} from ParaView", r"\.r?med", b""),
    ("a plot file of FEBio", _VTU, r"\.xplt", b""),
    ("a Gmsh file", f"{_VTU}, as `meshio convert` does", "", rb"\$MeshFormat"),
    ("a field file of Nek5000", f"{_VTU} from ParaView", "", rb"#std \d|\s*filetemplate:"),
    ("a Silo file", f"{_VTU} from VisIt", r"\.silo", b""),
    ("an ADIOS file", "write XDMF or VTU", r"\.bp\d?", rb"ADIOS-BP"),
    ("one file of an OpenFOAM case", "import the case's folder", "", rb"(?s)(/\*.*)?FoamFile\s*{"),
    ("a plot file of AMReX", f"{_VTU} from ParaView", "", rb"HyperCLaw|FAB \(\("),
    (
        "in Octave's own format",
        "save it with `save -v7`",
        "",
        rb"# Created by Octave(?s:.*)# type: |Octave-1-",
    ),
    ("a pointer of Git LFS", "fetch the file with `git lfs pull`", "", rb"version \S+git-lfs"),
    ("a web page", "download the raw file", "", rb"(?i)\s*<(!doctype )?html"),
    ("a GRIB file", "convert it with `cdo -f nc4 copy`", "", rb"GRIB"),
    ("an HDF4 file", "convert it with `h4toh5`", "", rb"\x0e\x03\x13\x01"),
    ("NetCDF of the variant CDF-5", "convert it with `nccopy -k nc4`", "", rb"CDF\x05"),
    ("a Parquet or Arrow table", "save it as CSV", "", rb"PAR1|ARROW1"),
    ("a spreadsheet", "save the sheet as CSV", r"\.(xls[xmb]?|ods)", rb"\xd0\xcf\x11\xe0"),
    (
        "a compressed file or an archive",
        "unpack it",
        r"\.(zip|tar|7z)",
        rb"\x1f\x8b|BZh\d1|\xfd7zXZ",
    ),
)


def why_unread(path: Path) -> str | None:
    """What a file is and what to do about it, if it is of a known kind that is not read."""
    with path.open("rb") as stream:
        start = stream.read(2**11)
    if re.match(rb"\x80[\x02-\x05]", start) or path.suffix.lower() in (".pkl", ".pickle"):
        return PICKLED
    for kind, remedy, ending, beginning in _KINDS:
        is_named = ending and b"\0" in start and re.search(f"({ending})$", path.name.lower())
        if is_named or (beginning and re.match(beginning, start)):
            return f"is {kind}, which is not read; {remedy}"
    return None
