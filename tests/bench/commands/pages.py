"""Follows a page of the docs as a reader would."""

import re
import runpy
import shlex
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path


def follow(page, rombench, warns=None):
    """Run each block. A block of text must be in what the one before it printed.

    Only commands that hold the words `warns` may print a warning, and they must.
    """
    output, variables = "", {}
    blocks = re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S)
    for language, code in blocks:
        if language == "python":
            with redirect_stdout(StringIO()) as printed:
                exec(code, variables)
            output = printed.getvalue()
        elif language == "sh":
            output = "".join(run_line(rombench, line) for line in code.splitlines())
            assert bool(warns and warns in code) == ("warning" in output), output
        else:
            assert re.search(".*".join(map(re.escape, code.strip().split("..."))), output), output
    return variables


def run_line(rombench, line):
    command, _, target = line.partition(" > ")
    program, *arguments = shlex.split(command)
    if program == "python":
        runpy.run_path(*arguments, run_name="__main__")
        return ""
    status, printed, messages = rombench("--debug", *arguments)  # which starts no workers
    assert (program, status or 0) == ("rombench", 0), printed + messages
    if target:
        Path(target).write_text(printed)
    return printed + messages
