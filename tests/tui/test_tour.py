"""The tour and the tutorial, followed by their own words."""

import re

from screen import WIDE, on_screen
from support import ROOT, write

KEYS = {"← →": "left", "→": "right", "M": "m", "Enter": "enter", "Tab": "tab", "Esc": "escape", "{": "{"}


async def test_the_tour_can_be_followed_by_its_own_words():
    async with on_screen(must_replay=True) as screen:
        await screen.press("up", "enter")
        await screen.sees("Tour 1/")
        steps, outcomes = int(re.search(r"Tour 1/(\d+)", screen.text)[1]), []
        for step in range(1, steps):
            await screen.sees(f"Tour {step}/")
            lines = screen.workspace._tour.lines(78)
            assert len(lines) <= 2
            words = " ".join(
                "".join(f"<{text}>" if "underline" in style else text for text, style in line[1:]) for line in lines
            )
            for stressed in re.findall(r"<(.+?)>", words.replace("> <", " ")):
                if stressed in KEYS:
                    await screen.press(KEYS[stressed])
                elif stressed not in "[]":
                    await screen.enter(stressed)
                    outcomes += [screen.run.pause_reason] * (stressed == "SOLVE")
        await screen.sees("That is the tour")
        assert "F < 0.1" in outcomes[0] and not outcomes[1]
        assert [run.termination.verdict.outcome for run in screen.app.session.job.runs] == ["minimum"] * 3


async def test_the_tutorial_is_true():
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", page, re.DOTALL)
    write("model.py", code[1])
    blocks = [block.split("\n    ")[1:] for block in re.findall(r"(?:\n    .+)+", page.replace(code[0], ""))]
    # For each block of typed lines: the keys that the text then has one press, and what it says the screen shows.
    sequels = [
        ([], "PRIMING GUESS"),
        ([], "FUNC VALUE = 4.128"),
        (["m", "enter"], "iteration 2 "),
        (["home", "]", "]"], "by UNDO 30"),
        (["enter"], "UNDO 30"),
        (["tab", "right", "escape", "escape"], "stopped"),
        ([], "OUTCOME = minimum"),
        (["f7"], "4 SIMPLEX"),
        ([], "x2"),
        ([], "OUTCOME = minimum"),
        ([], "MULTIPLIER"),
    ]
    async with on_screen(size=WIDE) as screen:
        for lines, (keys, shown) in zip(blocks[:-1], sequels, strict=True):
            await screen.enter(*lines)
            await screen.press(*keys)
            assert shown in screen.text, lines
            if "CHECK" in lines:
                assert screen.run.termination.verdict.outcome == "stalled"
            if shown == "stopped":
                assert screen.run.history.x(screen.run.state.iteration - 1)[0] <= 0 < screen.run.state.point.x[0]
