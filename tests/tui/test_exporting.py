import pytest
from figures import exported_figures, labels_of, line_named
from screen import on_screen
from support import write


async def exported(screen):
    with exported_figures() as figures:
        await screen.enter("EXPORT out.png")
    return figures[0]


async def test_the_figure_is_the_tab_and_the_moment_in_view():
    async with on_screen("rosenbrock", (140, 40)) as screen:
        await screen.enter("SOLVE")
        assert labels_of((await exported(screen)).axes[0]) == ("evaluations of f", "f")
        await screen.enter("CONTOUR")
        screen.workspace.inspector.go_to(3)
        await screen.settle()
        path = line_named(await exported(screen), "path").get_xydata()
        assert set(map(tuple, path)) == {tuple(screen.run.moment(k).x) for k in range(4)}
        await screen.click_on("Progress")
        assert labels_of((await exported(screen)).axes[0]) == ("iterations", "f")


async def test_a_plot_keeps_its_scale_and_zoom():
    async with on_screen("rosenbrock") as screen:
        await screen.enter("SOLVE", "PLOT")
        assert (await exported(screen)).axes[0].get_yscale() == "log"
        await screen.press("t", "plus")
        [axes], last = (await exported(screen)).axes, screen.run.row.evaluations
        assert axes.get_yscale() == "linear" and axes.get_xlim() == pytest.approx(((1 + last) / 2, last))


async def test_the_open_line_search_and_the_chosen_columns():
    write("d.csv", "a,b,c\n1,2,3\n4,5,7\n")
    async with on_screen() as screen:
        await screen.enter("DATA d.csv")
        await screen.press("down")
        assert labels_of((await exported(screen)).axes[0]) == ("a", "c")
        await screen.enter("LOAD rosenbrock", "GO 1,1")
        assert labels_of((await exported(screen)).axes[0]) == ("step", "f")
