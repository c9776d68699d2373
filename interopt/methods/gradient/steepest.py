from interopt.methods.base import Memoryless, State
from interopt.methods.tools import Tools


class SteepestDescent(Memoryless):
    """Each iteration searches along the negative gradient. It is safe, and in a narrow valley it zigzags
    for thousands of iterations. Guirguis 1976, A1.1.
    """

    name = "GRAD"
    summary = "steepest descent"
    uses_gradient = True

    def step(self, state: State, tools: Tools) -> State:
        return State(tools.search(state.point, -state.point.g))
