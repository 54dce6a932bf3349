"""Compiles the FMU's C code for every platform, with ziglang.

Nothing is linked but the system's own C library. So no runtime has to be built, which for Windows
would take minutes, and all platforms together take about a second.
"""

import os
import platform
import struct
import subprocess
import sys
from functools import cache
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from problems.errors import InputError

IDENTIFIER = "rombench_twin"  # as in the source
SOURCE = Path(__file__).with_name("twin.c")
# FMI 2.0 has one folder for 64-bit Linux, and an export must run its own binary to check it.
LINUX = "aarch64-linux-gnu" if platform.machine() == "aarch64" else "x86_64-linux-gnu"
MACOS = ("x86_64-macos.11.0", "aarch64-macos.11.0")
WINDOWS_IMPORTS = {
    "msvcrt": "_wfopen calloc fclose fopen fread free memcpy memset realloc strlen strncmp",
    "kernel32": "MultiByteToWideChar",
}
COMPILE = ["-c", "-std=c99", "-O2", "-g0", "-fPIC", "-fno-stack-protector", "-DDISABLE_PREFIX"]
LINK = ["-dynamic", "-OReleaseFast", "-fstrip", "-fno-compiler-rt", "--name", IDENTIFIER]
MACOS_ALIGNMENT = 14  # bits


@cache
def binaries() -> dict[str, bytes]:
    """Return each platform's library, under its path in an FMU."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        imports = [_import_library(folder, *each) for each in WINDOWS_IMPORTS.items()]
        windows = _library(folder, "x86_64-windows-gnu", ".dll", "-fno-entry", *imports)
        macos = [_library(folder, target, ".dylib") for target in MACOS]
        return {
            f"binaries/linux64/{IDENTIFIER}.so": _library(folder, LINUX, ".so"),
            f"binaries/win64/{IDENTIFIER}.dll": windows,
            f"binaries/darwin64/{IDENTIFIER}.dylib": _universal(macos),
        }


def _library(folder: Path, target: str, suffix: str, *linked: str) -> bytes:
    headers, name = files("fmpy") / "c-code", IDENTIFIER + suffix
    _zig(folder, "cc", "-target", target, *COMPILE, f"-I{headers}", str(SOURCE), "-o", "twin.o")
    _zig(folder, "build-lib", "-target", target, *LINK, "twin.o", *linked, f"-femit-bin={name}")
    return (folder / name).read_bytes()


def _import_library(folder: Path, library: str, functions: str) -> str:
    """Write the file that links to some functions of a Windows DLL, and return its name."""
    (folder / "imports.def").write_text("\n".join(["EXPORTS", *functions.split()]))
    names = ["-D", f"{library}.dll", "-d", "imports.def", "-l", f"{library}.lib"]
    _zig(folder, "dlltool", "-m", "i386:x86-64", *names)
    return f"{library}.lib"


def _universal(libraries: list[bytes]) -> bytes:
    """Join macOS libraries for several processors into one file, as `lipo` does."""
    page = 2**MACOS_ALIGNMENT
    header, body = struct.pack(">2I", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        body += bytes(-len(body) % page)
        processor = struct.unpack_from("<2I", library, 4)
        header += struct.pack(">5I", *processor, page + len(body), len(library), MACOS_ALIGNMENT)
        body += library
    return header.ljust(page, b"\0") + body


def _zig(folder: Path, *arguments: str) -> None:
    caches = dict.fromkeys(["ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"], str(folder))
    command = [sys.executable, "-m", "ziglang", *arguments]
    done = subprocess.run(command, cwd=folder, env=os.environ | caches, capture_output=True)
    if done.returncode:
        raise InputError(f"ziglang cannot build the FMU: {done.stderr.decode(errors='replace')}")
