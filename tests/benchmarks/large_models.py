"""The models of `large.py`, each twice: as lines for interopt, and for CasADi in plain loops.

    python tests/benchmarks/large_models.py NAME N

states one with CasADi, runs IPOPT with its defaults, and prints f, the iterations and the seconds of the solve.
It imports nothing else, for the whole process is timed.
"""

import json
import math
import sys
import time

INF = math.inf
LINES = {
    "chain": """LET x[0] = 0; LET y[0] = 0; LET x[N] = 1; LET y[N] = 0
        MINIMIZE sum(y[k], k, 1, N - 1)/N
        SUBJECT TO (x[k] - x[k-1])^2 + (y[k] - y[k-1])^2 = 4/N^2 FOR k = 1:N
        START x[k] = k/N FOR k = 1:N-1
        START y[k] = 2*k/N*(k/N - 1) FOR k = 1:N-1""",
    "obstacle": """LET u[i,0] = 0 FOR i = 0:N; LET u[i,N] = 0 FOR i = 0:N
        LET u[0,j] = 0 FOR j = 1:N-1; LET u[N,j] = 0 FOR j = 1:N-1
        MINIMIZE sum(sum((u[i+1,j] - u[i,j])^2 + (u[i,j+1] - u[i,j])^2, j, 0, N - 1), i, 0, N - 1)
        SUBJECT TO u[i,j] >= 1 - 12*((i/N - 0.4)^2 + (j/N - 0.5)^2) FOR i = 1:N-1, j = 1:N-1""",
    "oscillator": """LET h = 10/N; LET p[0] = 1; LET v[0] = 0
        MINIMIZE h*sum(p[k]^2 + v[k]^2 + u[k]^2, k, 0, N)
        LET a[k] = (1 - p[k]^2)*v[k] - p[k] + u[k] FOR k = 0:N
        SUBJECT TO p[k] - p[k-1] = h/2*(v[k] + v[k-1]) FOR k = 1:N
        SUBJECT TO v[k] - v[k-1] = h/2*(a[k] + a[k-1]) FOR k = 1:N
        SUBJECT TO -1 <= u[k] <= 1 FOR k = 0:N
        SUBJECT TO v[k] >= -0.25 FOR k = 1:N""",
    # The least time in which a car with drag covers a distance. T enters every equation.
    "car": """LET p[0] = 0; LET v[0] = 0; LET p[N] = 10; LET v[N] = 0
        MINIMIZE T
        SUBJECT TO p[k] - p[k-1] = T/N*(v[k] + v[k-1])/2 FOR k = 1:N
        SUBJECT TO v[k] - v[k-1] = T/N*(u[k] - 0.05*(v[k]^2 + v[k-1]^2)) FOR k = 1:N
        SUBJECT TO -2 <= u[k] <= 1 FOR k = 1:N
        SUBJECT TO T >= 0.1""",
    # The smooth curve that keeps closest to a rough signal everywhere. t enters every inequality.
    "minimax": """MINIMIZE t + 100*sum((z[k] - z[k-1])^2, k, 2, N)
        SUBJECT TO z[k] - sin(9*k/N) - 0.1*sin(k^2) <= t FOR k = 1:N
        SUBJECT TO sin(9*k/N) + 0.1*sin(k^2) - z[k] <= t FOR k = 1:N""",
    # Goddard's rocket, with the constants of the COPS collection. Its thrust has a singular arc.
    "rocket": """LET h[0] = 1; LET v[0] = 0; LET m[0] = 1; LET m[N] = 0.6
        MAXIMIZE h[N]
        LET a[k] = (u[k] - 310*v[k]^2*exp(500*(1 - h[k])))/m[k] - 1/h[k]^2 FOR k = 0:N
        SUBJECT TO h[k] - h[k-1] = T/N/2*(v[k] + v[k-1]) FOR k = 1:N
        SUBJECT TO v[k] - v[k-1] = T/N/2*(a[k] + a[k-1]) FOR k = 1:N
        SUBJECT TO m[k] - m[k-1] = -T/N*(u[k] + u[k-1]) FOR k = 1:N
        SUBJECT TO 0 <= u[k] <= 3.5 FOR k = 0:N
        SUBJECT TO h[k] >= 1 FOR k = 1:N; SUBJECT TO v[k] >= 0 FOR k = 1:N
        SUBJECT TO 0.6 <= m[k] <= 1 FOR k = 1:N-1; SUBJECT TO T >= 0
        START v[k] = k/N*(1 - k/N) FOR k = 1:N; START m[k] = 1 - 0.4*k/N FOR k = 1:N-1""",
    # A nonlinear heat equation on a grid, steered towards a profile by bounded sources.
    "heat": """LET y[i,0] = 0 FOR i = 1:N-1; LET y[i,N] = 0 FOR i = 1:N-1
        LET y[0,j] = 0 FOR j = 1:N-1; LET y[N,j] = 0 FOR j = 1:N-1
        MINIMIZE sum(sum((y[i,j] - 1 - i/N)^2 + 0.001*q[i,j]^2, j, 1, N - 1), i, 1, N - 1)/N^2
        LET around[i,j] = y[i-1,j] + y[i+1,j] + y[i,j-1] + y[i,j+1] FOR i = 1:N-1, j = 1:N-1
        SUBJECT TO 4*y[i,j] - around[i,j] = (q[i,j] - y[i,j]^3)/N^2 FOR i = 1:N-1, j = 1:N-1
        SUBJECT TO 0 <= q[i,j] <= 20 FOR i = 1:N-1, j = 1:N-1
        SUBJECT TO y[i,j] <= 1.1 FOR i = 1:N-1, j = 1:N-1""",
    # A linear program: the cheapest transport between N sources and N sinks. One equation is redundant.
    "transport": """MINIMIZE sum(sum((2 + sin(i*j + i))*x[i,j], j, 1, N), i, 1, N)
        SUBJECT TO sum(x[i,j], j, 1, N) = i FOR i = 1:N
        SUBJECT TO sum(x[i,j], i, 1, N) = (N + 1)/2 FOR j = 1:N
        SUBJECT TO x[i,j] >= 0 FOR i = 1:N, j = 1:N""",
}
SIZES = {"chain": 2000, "obstacle": 100, "oscillator": 2000, "car": 2000, "minimax": 4000, "rocket": 800, "heat": 60}
SIZES["transport"] = 80


def script(name, size):
    lines = (line.strip() for row in LINES[name].splitlines() for line in row.split(";"))
    return "\n".join([f"LET N = {size}", *lines, "SOLVE", ""])


class Model:
    """Variables start at 1, as interopt's do."""

    def __init__(self, casadi):
        self.casadi, self.variables, self.constraints = casadi, [], []

    def variable(self, start=1.0, low=-INF, high=INF):
        self.variables.append((self.casadi.SX.sym("x"), start, low, high))
        return self.variables[-1][0]

    def require(self, value, low=0.0, high=0.0):
        self.constraints.append((value, low, high))

    def solve(self, objective):
        casadi = self.casadi
        x, start, low, high = zip(*self.variables, strict=True)
        g, least, most = zip(*self.constraints, strict=True) if self.constraints else ([], [], [])
        problem = {"x": casadi.vertcat(*x), "f": objective, "g": casadi.vertcat(*g)}
        solver = casadi.nlpsol("s", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
        began = time.process_time()
        found = solver(x0=start, lbx=low, ubx=high, lbg=least, ubg=most)
        return {
            "f": float(found["f"]),
            "iterations": solver.stats()["iter_count"],
            "solve": time.process_time() - began,
        }


def chain(model, n):
    x = [0, *(model.variable(k / n) for k in range(1, n)), 1]
    y = [0, *(model.variable(2 * k / n * (k / n - 1)) for k in range(1, n)), 0]
    for k in range(1, n + 1):
        model.require((x[k] - x[k - 1]) ** 2 + (y[k] - y[k - 1]) ** 2 - 4 / n**2)
    return sum(y) / n


def obstacle(model, n):
    u = [[0] * (n + 1) for _ in range(n + 1)]
    for i in range(1, n):
        for j in range(1, n):
            u[i][j] = model.variable(low=1 - 12 * ((i / n - 0.4) ** 2 + (j / n - 0.5) ** 2))
    return sum((u[i + 1][j] - u[i][j]) ** 2 + (u[i][j + 1] - u[i][j]) ** 2 for i in range(n) for j in range(n))


def oscillator(model, n):
    p, v = [1, *(model.variable() for _ in range(n))], [0, *(model.variable(low=-0.25) for _ in range(n))]
    u, h = [model.variable(low=-1, high=1) for _ in range(n + 1)], 10 / n
    a = [(1 - p[k] ** 2) * v[k] - p[k] + u[k] for k in range(n + 1)]
    for k in range(1, n + 1):
        model.require(p[k] - p[k - 1] - h / 2 * (v[k] + v[k - 1]))
        model.require(v[k] - v[k - 1] - h / 2 * (a[k] + a[k - 1]))
    return h * sum(p[k] ** 2 + v[k] ** 2 + u[k] ** 2 for k in range(n + 1))


def car(model, n):
    p, v = [0, *(model.variable() for _ in range(1, n)), 10], [0, *(model.variable() for _ in range(1, n)), 0]
    end = model.variable(low=0.1)
    for k in range(1, n + 1):
        model.require(p[k] - p[k - 1] - end / n * (v[k] + v[k - 1]) / 2)
        model.require(v[k] - v[k - 1] - end / n * (model.variable(1, -2, 1) - 0.05 * (v[k] ** 2 + v[k - 1] ** 2)))
    return end


def minimax(model, n):
    z, t = [model.variable() for _ in range(n)], model.variable()
    for k in range(1, n + 1):
        error = z[k - 1] - math.sin(9 * k / n) - 0.1 * math.sin(k**2)
        model.require(error - t, -INF)
        model.require(-error - t, -INF)
    return t + 100 * sum((z[k] - z[k - 1]) ** 2 for k in range(1, n))


def rocket(model, n):
    h = [1, *(model.variable(low=1) for _ in range(n))]
    v = [0, *(model.variable(k / n * (1 - k / n), 0) for k in range(1, n + 1))]
    m = [1, *(model.variable(1 - 0.4 * k / n, 0.6, 1) for k in range(1, n)), 0.6]
    u, end, exp = [model.variable(1, 0, 3.5) for _ in range(n + 1)], model.variable(low=0), model.casadi.exp
    a = [(u[k] - 310 * v[k] ** 2 * exp(500 * (1 - h[k]))) / m[k] - 1 / h[k] ** 2 for k in range(n + 1)]
    for k in range(1, n + 1):
        model.require(h[k] - h[k - 1] - end / n / 2 * (v[k] + v[k - 1]))
        model.require(v[k] - v[k - 1] - end / n / 2 * (a[k] + a[k - 1]))
        model.require(m[k] - m[k - 1] + end / n * (u[k] + u[k - 1]))
    return -h[n]


def heat(model, n):
    inside = [(i, j) for i in range(1, n) for j in range(1, n)]
    y, total = {place: model.variable(high=1.1) for place in inside}, 0
    for i, j in inside:
        source, around = model.variable(1, 0, 20), [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]
        model.require(4 * y[i, j] - sum(y.get(each, 0) for each in around) - (source - y[i, j] ** 3) / n**2)
        total += (y[i, j] - 1 - i / n) ** 2 + 0.001 * source**2
    return total / n**2


def transport(model, n):
    places = range(1, n + 1)
    x = {(i, j): model.variable(low=0) for i in places for j in places}
    for k in places:
        model.require(sum(x[k, j] for j in places) - k)
        model.require(sum(x[i, k] for i in places) - (n + 1) / 2)
    return sum((2 + math.sin(i * j + i)) * each for (i, j), each in x.items())


if __name__ == "__main__":
    import casadi

    stated = Model(casadi)
    print(json.dumps(stated.solve(globals()[sys.argv[1]](stated, int(sys.argv[2])))))
