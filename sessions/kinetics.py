"""The model of kinetics.opt: a substance is absorbed at the rate ka, and cleared by an enzyme that saturates."""

import numpy as np
from scipy.integrate import solve_ivp


def level(t, dose, ka, vmax, km):
    """The level in the blood at the times t, for each row's dose."""

    def rates(_, amounts):
        gut, blood = amounts
        return [-ka * gut, ka * gut - vmax * blood / (km + abs(blood))]

    levels = np.empty(len(t))
    for each in np.unique(dose):
        rows = dose == each
        solution = solve_ivp(rates, (0, t[rows].max()), [each, 0], "LSODA", dense_output=True, rtol=1e-8, atol=1e-10)
        levels[rows] = solution.sol(t[rows])[1]
    return levels
