from interopt.methods.base import Memoryless, State
from interopt.methods.beliefs import Arrow, Shape, Trials
from interopt.methods.tools import Tools
from interopt.numerics.arrays import norm


class SteepestDescent(Memoryless):
    """Each iteration searches along the negative gradient. It is safe, and in a narrow valley it zigzags
    for thousands of iterations. Guirguis 1976, A1.1.
    """

    name = "GRAD"
    summary = "steepest descent"
    uses_gradient = True

    def step(self, state: State, tools: Tools) -> State:
        return State(tools.search(state.point, -state.point.g))

    def geometry(self, state: State, tools: Tools) -> list[Shape]:
        return [Arrow("next direction", state.point.x, -state.point.g, is_scaled=False)]

    def explain(self, before: State, after: State, trials: Trials, tools: Tools) -> list[str]:
        return [f"It searched straight down the gradient, whose length was {norm(before.point.g):.4g}."]
