"""The verdict's warnings, and text that suits both a terminal and a Markdown file."""

import shlex
import shutil
import subprocess
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from bench.measuring.ladder import Ladder, Rung
from bench.measuring.records import LadderRecord, Results
from bench.presentation.formats import shell_word
from bench.presentation.tables import FORMATS, printout
from tests.bench.presentation.made_up import SETTING, record

HOSTILE = "red\x1b[31m\x07\x9b2J\u202e\r"


def verdict(*records, ladders=()):
    return printout(Results(list(records), list(ladders)), tolerance=1e-2).splitlines()[-1]


def inline_parts(text):
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(text)
    return [child for token in tokens if token.type == "inline" for child in token.children]


def test_a_method_meets_the_tolerance_only_if_its_centered_error_does_too():
    quick = record("interp", field_s=0.1, centered_error=1.1, model="quick.npz")
    unmeasured = record("opinf", field_s=0.2, centered_error=None)
    sound = record("pod-rbf", field_s=0.3, centered_error=5e-3, model="sound.npz")
    slower = record("ffno", field_s=0.4, centered_error=1e-3)

    alone = verdict(quick, unmeasured)
    assert "none meets it" in alone and "centered error 1.10e0" in alone and "Model" not in alone
    assert "without a centered error do not count" in alone
    both = verdict(quick, unmeasured, sound, slower)
    assert "use pod-rbf" in both and both.endswith("Model: sound.npz")


def test_rows_without_timings_rank_by_their_errors_after_the_timed_ones():
    rough, fine = record("interp"), record("pod-rbf", rel_error=1e-5)
    assert "use pod-rbf, with error 1.00e-5 and centered error 1.00e-5." in verdict(rough, fine)
    assert "use opinf" in verdict(rough, fine, record("opinf", field_s=9.0))


def test_the_solver_is_held_to_the_centered_error_too():
    coarse = Rung("coarse", 0, 1e-3, 0.1, 0.1, centered_error=0.5)
    fine = Rung("fine", None, 1e-6, 9.0, 9.0, centered_error=5e-4)
    text = verdict(record(), ladders=[LadderRecord(Ladder(fine, 1.0, [coarse]), SETTING, "")])
    assert "use the plain solver (fine)" in text


@given(st.text("ab1 |*_`<>[]()&#\\~!$;/:.-+'\"", min_size=1))
def test_the_models_path_can_be_pasted_and_stays_text_in_markdown(path):
    line = verdict(record(field_s=0.1, model=path))
    parts = inline_parts(line)
    assert {part.type for part in parts} <= {"text", "code_inline"}
    shown = "".join(part.content for part in parts).partition("Model: ")[2]
    assert shlex.split(shown) == [path] and shown in line


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_a_path_with_control_characters_is_spelled_out_for_the_shell():
    path = f"runs/{HOSTILE}\n'é\\n.npz"
    word = shell_word(path)
    echoed = subprocess.run(["bash", "-c", f"printf %s {word}"], capture_output=True, check=True)
    assert word.isprintable() and echoed.stdout.decode() == path


def test_the_hint_for_an_extra_can_be_pasted():
    hint = 'pip install ".[operators]"'
    skipped = record(rel_error=None, status="skipped", reason=f"needs *torch*: run {hint} here")
    text = printout(Results([skipped], []))
    marked = [(part.type, part.content) for part in inline_parts(text) if part.type != "text"]
    assert hint in text and marked == [("code_inline", hint)]


@pytest.mark.parametrize("format", FORMATS)
def test_no_control_character_is_printed(format):
    setting = replace(SETTING, problem=HOSTILE, held_out=HOSTILE)
    fields = {HOSTILE: 1.0, "v": 1.0}
    named = record(
        HOSTILE, setting, field_s=0.1, field_errors=fields, model=HOSTILE, reason=HOSTILE
    )
    text = printout(Results([named], []), format, ["all"], tolerance=1e-2)
    assert "red" in text and text.replace("\n", "").isprintable()
