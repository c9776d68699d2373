"""The tools as the local runs of a search see them."""

from typing import cast

from interopt.methods.advice import Note
from interopt.methods.tools import Tools, Traits


class _View:
    def __init__(self, viewed: object) -> None:
        self._viewed = viewed

    def __getattr__(self, name: str) -> object:
        return getattr(self._viewed, name)


class _LocalTraits(_View):
    # No verdict follows such a run, so it has to gain its last digits itself.
    verdict_can_polish = False
    # A formula's second derivatives count as no calls, but take the time of very many.
    is_smooth_formula = False


class _LocalTools(_View):
    def __init__(self, tools: Tools) -> None:
        super().__init__(tools)
        self._tools, self._traits = tools, _LocalTraits(tools.use(Traits))

    def use(self, service: type) -> object:
        return self._traits if service is Traits else self._tools.use(service)

    def note(self, note: Note) -> None:
        """There are too many runs to tell each one's events."""


def for_local_runs(tools: Tools) -> Tools:
    return cast("Tools", _LocalTools(tools))
