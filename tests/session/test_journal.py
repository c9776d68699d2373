"""How a line is saved depends on its kind, and never on its words."""

from pathlib import Path

from support import converse


def test_a_line_that_ends_in_the_word_command_is_saved_as_it_is():
    converse("TITLE SECOND IN COMMAND; MINIMIZE 1 + COMMAND; SAVE a.opt")
    assert Path("a.opt").read_text().splitlines()[1:] == ["TITLE SECOND IN COMMAND", "MINIMIZE 1 + COMMAND"]
