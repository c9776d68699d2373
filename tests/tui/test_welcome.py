"""The first screen, and completing file names."""

import os

import pytest
from screen import WIDE, on_screen
from support import ROSENBROCK, write


@pytest.mark.parametrize("size", [(80, 24), WIDE])
async def test_the_list_is_grouped_filtered_and_previewed(size):
    async with on_screen(size=size) as screen:
        assert "Start here" in screen.text and "Without constraints" in screen.text
        assert "MINIMIZE 100*(x1^2-x2)^2" in screen.text
        await screen.press(*"parc")
        assert "rosenbrock" not in screen.text and "With bounds or constraints" in screen.text
        assert "MAXIMIZE x1*x2*x3" in screen.text
        await screen.press("down")
        assert "▶ parcel-bounded" in screen.text and "MINIMIZE -x1*x2*x3" in screen.text
        await screen.wheel(screen.workspace.panes.welcome, -1)
        assert "▶ parcel " in screen.text
        await screen.press("pagedown", "enter")
        assert screen.app.session.job.label == "parcel-bounded" and screen.workspace.line.value == ""


async def test_the_folders_files_are_offered_and_a_click_opens_one():
    write("my #1 data.csv", "t,y\n1,3\n2,5")
    write("model.py", ROSENBROCK)
    write("other.py", "print('no problem')")
    write("mine.opt", "LOAD wood")
    os.mkdir("folder.csv")
    async with on_screen() as screen:
        assert all(name in screen.text for name in ("In this folder", "model.py", "mine.opt"))
        assert "other.py" not in screen.text and "folder.csv" not in screen.text
        await screen.click_on("my #1 data.csv")
        assert "t,y" in screen.text
        await screen.click_on("my #1 data.csv")
        assert "my #1 data.csv: y against t" in screen.text


async def test_refused_text_is_replaced_by_what_is_typed_next_and_a_data_file_is_taken():
    write("decay.csv", "t,y\n1,3\n2,5")
    async with on_screen() as screen:
        await screen.press(*"no.opt", "enter")
        assert screen.workspace.line.value == "no.opt" and "rosenbrock" in screen.text
        await screen.press(*"dec", "tab")
        assert screen.workspace.line.value == "decay.csv "
        await screen.press("enter")
        assert screen.app.session.job.draft.table.file_name == "decay.csv"


async def test_tab_completes_folders_and_names_with_blanks():
    os.mkdir("runs")
    write("runs/first try.csv", "t,y\n1,3\n2,5")
    write("runs/first go.csv", "t,y\n1,3")
    async with on_screen("wood") as screen:
        await screen.press(*"DATA r", "tab", "tab")
        assert screen.workspace.line.value == "DATA runs/first " and "try.csv" in screen.text
        await screen.press("t", "tab", "enter")
        assert screen.app.session.job.draft.table.file_name == "first try.csv"
