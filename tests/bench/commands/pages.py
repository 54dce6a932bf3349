"""Follows a page of the manual as a reader would, and checks the commands that it cannot run."""

import re
import runpy
import shlex
import shutil
import tomllib
from contextlib import chdir, redirect_stdout, suppress
from io import StringIO
from itertools import dropwhile, groupby
from pathlib import Path

import typer

from bench.cli import app
from bench.planning.plan import Plan
from bench.planning.specs import PRESETS, expand, make_method
from bench.presentation.tables import FORMATS, check_views
from bench.studies import get_study
from problems import get_problem

ROOT = Path(__file__).parents[3]
DOCS = ROOT / "docs"
MANUAL = [ROOT / "README.md", *sorted(set(DOCS.glob("*.md")) - {DOCS / "api.md"})]

BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.M | re.S)
# These install, measure for hours, or set up a shell or a cluster. No page runs them.
TOOLS = ("make", "pip", "asv", "pytest", "dask", "apt-get", "git", "cd", "source", "export")
USERS_FILES = (".nc", ".mat", ".toml")
PLANNED = ("split", "spacing", "seeds", "budget", "cross_validate")


def blocks(page):
    """Return each block's language and code. A `text` block is output, and `toml` a file."""
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    assert {language for language, _ in found} <= {"sh", "python", "text", "toml"}, page
    return found


def commands(code):
    """Yield each command's words as a shell would, without the variables that precede them."""
    for line in code.replace("\\\n", " ").splitlines():
        words = [each for word in shlex.split(line, comments=True) for each in unbraced(word)]
        for is_joint, command in groupby(words, lambda word: word in ("&", "&&")):
            if not is_joint:
                yield list(dropwhile(re.compile(r"[A-Z_]+=").match, command))


def unbraced(word):
    if not (found := re.fullmatch(r"(.*?)\{([^{}]*,[^{}]*)\}(.*)", word)):
        return [word]
    return [each for item in found[2].split(",") for each in unbraced(found[1] + item + found[3])]


def redirected(words):
    """Split `WORDS > FILE` into those words and that file, or None."""
    return (words[:-2], words[-1]) if words[-2:-1] == [">"] else (words, None)


def is_run(words):
    return words[0] not in TOOLS and "--scheduler" not in words


def follow(page, rombench, warns=None):
    """Run each block, beside a copy of the examples. Text must be in what was printed before it.

    Only commands that hold the words `warns` may print a warning, and they must.
    """
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("*.runs"))
    output, variables = "", {}
    for language, code in blocks(page):
        if language == "python":
            with redirect_stdout(StringIO()) as printed:
                exec(code, variables)
            output = printed.getvalue()
        elif language == "sh":
            output = "".join(run(rombench, words) for words in filter(is_run, commands(code)))
            assert bool(warns and warns in code) == ("warning" in output), output
        elif language == "text":
            assert re.search(".*".join(map(re.escape, code.strip().split("..."))), output), output
    return variables


def run(rombench, words):
    (program, *arguments), target = redirected(words)
    if program == "python":
        runpy.run_path(*arguments, run_name="__main__")
        return ""
    assert program == "rombench", words
    status, printed, messages = rombench("--debug", *arguments)  # which starts no workers
    assert not status, printed + messages
    if target:
        Path(target).write_text(printed)
    return printed + messages


def check(words, is_whole=True):
    """Raise unless all that a command names exists. One in a sentence may lack arguments."""
    (program, *arguments), _ = redirected(words)
    program = program.removeprefix(".venv/bin/")
    assert program in ("rombench", "python", "python3", ".ci/run", *TOOLS), words
    if program == "rombench":
        with chdir(ROOT), suppress(typer.Exit):  # which --help raises
            check_rombench(arguments, is_whole)
    elif program == "make":
        targets = re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text())
        assert {word for word in arguments if "=" not in word} <= set(targets), words
    elif program == "asv":
        from asv.commands import make_argparser

        make_argparser()[0].parse_args(arguments)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for extras in re.findall(r"(?:EXTRAS=|(?:\.|rombench)\[)([\w,]+)", " ".join(words)):
        assert set(extras.split(",")) <= set(project["optional-dependencies"]), words


def check_rombench(arguments, is_whole):
    group = typer.main.get_command(app)
    name, *rest = [word for word in arguments if word != "--debug"] or [""]
    if name not in group.commands:
        assert name in ("--help", "--version") or (name in ("", "...") and not is_whole), name
        return
    command = group.commands[name]
    if not is_whole:
        known = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        assert {word.partition("=")[0] for word in rest if word[0] == "-"} <= {*known, "--help"}, (
            rest
        )
    given = command.make_context(name, rest, resilient_parsing=not is_whole).params
    given = {key: value for key, value in given.items() if value and not str(value).isupper()}

    for problem in (*given.get("problems", ()), given.get("problem"), given.get("dataset")):
        if problem and not problem.isupper() and Path(problem).suffix not in USERS_FILES:
            get_problem(problem)
    for spec in (*given.get("methods", ()), given.get("method"), given.get("spec")):
        for each in expand(spec) if spec and spec != "all" else ():
            make_method(each, given.get("preset", "quick"))
    if name == "study" and "name" in given:
        get_study(given["name"])
    check_views(given.get("views", ()))
    assert given.get("format", "csv") in FORMATS, given
    assert given.get("preset", "quick") in PRESETS, given
    Plan(**{key: given[key] for key in PLANNED if key in given})
