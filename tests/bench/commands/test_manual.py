"""Every page of the manual: its commands work, its links lead somewhere, and it stays short."""

import re
import shutil
import tomllib
from collections import Counter

import msgspec
import pytest

from problems.external.sweep_file import _File
from tests.bench.commands.pages import (
    BLOCK,
    MANUAL,
    ROOT,
    TOOLS,
    blocks,
    check,
    commands,
    follow,
    is_run,
)

MOST_WORDS = 25_000
TOO_LONG_TO_RUN = ("README", "results", "choosing", "gpu")
WITH_OWN_TESTS = ("your-method", "your-data", "twin", "uses")  # which follow them too
GENERATED = re.compile(r"<!-- table.*?<!-- end -->", re.S)
OUR_PATH = re.compile(r"(?<![\w/.-])(?:tests|examples|problems|methods|bench)/[\w/.-]*[\w/]")


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


def read(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return BLOCK.sub("", read(page))


def needs_following(page):
    return page.stem not in TOO_LONG_TO_RUN + WITH_OWN_TESTS and any(
        language == "python" or (language == "sh" and any(map(is_run, commands(code))))
        for language, code in blocks(page)
    )


@pytest.mark.slow
@each_of(list(filter(needs_following, MANUAL)))
def test_a_page_can_be_followed(page, rombench):
    if "calculix-ccx" in read(page) and not shutil.which("ccx"):
        pytest.skip("needs ccx: apt-get install calculix-ccx")
    follow(page, rombench)  # which fails on any status but 0, a warning, or other output


@each_of(MANUAL)
def test_all_that_a_pages_commands_name_exists(page):
    for language, code in blocks(page):
        if language == "sh":
            for words in commands(code):
                check(words)
        elif language == "python":
            compile(code, page, "exec")
        elif language == "toml":
            msgspec.convert(tomllib.loads(code), _File)  # the only kind is a sweep file
    written = GENERATED.sub("", read(page))
    for code in re.findall(r"`([^`]+)`", BLOCK.sub("", written)):
        if code.split()[0] in ("rombench", *TOOLS):
            for words in commands(" ".join(code.split())):
                check(words, is_whole=False)
    assert not [path for path in OUR_PATH.findall(written) if not (ROOT / path).exists()]


@pytest.mark.parametrize(
    "text",
    [
        "```sh\nrombench solve advection --mu 1 2 -o run.nc\n```",
        "```sh\nrombench --version\n```\n```text\nsomething else\n```",
        "```bash\nrombench --version\n```",
        "```\nrombench --version\n```",
    ],
)
def test_a_faulty_page_cannot_be_followed(text, rombench, tmp_path):
    (page := tmp_path / "page.md").write_text(text)
    with pytest.raises(AssertionError):
        follow(page, rombench)


def test_commands_are_split_as_by_a_shell():
    code = "# first\nA=1 make run  # then\ndask scheduler &\nrombench run \\\n --m={a,b:c=1}x 'd e'"
    found = list(commands(code))
    assert found == [
        ["make", "run"],
        ["dask", "scheduler"],
        ["rombench", "run", "--m=ax", "--m=b:c=1x", "d e"],
    ]
    assert list(map(is_run, found)) == [False, False, True]


@pytest.mark.parametrize("is_whole", [True, False])
@pytest.mark.parametrize(
    "line",
    [
        "rombench run rde wrong",
        "rombench run --method={pod,wrong}",
        "rombench run --method pod:wrong=1,2",
        "rombench run --method examples/my_method.py:wrong",
        "rombench run --wrong",
        "rombench run --split wrong",
        "rombench run --preset wrong",
        "rombench table runs --view wrong",
        "rombench table runs --format wrong > table.tex",
        "rombench fit wrong -o model.npz",
        "rombench study wrong",
        "rombench wrong",
        "make wrong",
        "make run EXTRAS=all,wrong",
        "pip install '.[wrong]'",
        "wrong run",
    ],
)
def test_a_wrong_name_in_a_command_is_found(line, is_whole):
    [words] = commands(line)
    with pytest.raises(Exception, match="wrong"):
        check(words, is_whole)


def anchors(page):
    """Yield the anchors that GitHub gives to the headings."""
    seen = Counter()
    for heading in re.findall(r"(?m)^#+ (.*)", prose(page)):
        anchor = re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-")
        yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
        seen[anchor] += 1


@each_of([*MANUAL, ROOT / "docs" / "api.md", ROOT / "CHANGELOG.md"])
def test_every_link_leads_somewhere(page):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = page.parent / (path or page.name)
        return target.exists() and (not anchor or anchor in anchors(target))

    links = re.findall(r"\]\(([^)\s]+)", re.sub(r"`[^`]+`", "", prose(page)))
    assert not [link for link in links if "://" not in link and not resolves(link)]


def test_the_manual_is_short():
    words = {page.name: len(GENERATED.sub("", read(page)).split()) for page in MANUAL}
    assert sum(words.values()) <= MOST_WORDS, words
