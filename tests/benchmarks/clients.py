"""Libraries that call a minimizer, run with SciPy's and with each of our two doors.

    pip install ".[benchmark]"
    python tests/benchmarks/clients.py [--verbose] [word ...]

Each client returns the value that it minimized, computed anew from its answer. A door passes if that is SciPy's to
1e-7·max(1, |f|), or lower, and if the client reports convergence wherever it does with SciPy. A client gets the door
through its own hook. Those marked "import" get `interopt.optimize.minimize` in the place of SciPy's.
"""

import argparse
import sys
import time
import warnings
from functools import partial
from unittest.mock import patch

import lmfit
import numpy as np
import scipy.optimize
import statsmodels.api as sm
from scipy.optimize import NonlinearConstraint, rosen, rosen_der, rosen_hess
from sklearn import datasets, linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor, kernels
from sklearn.metrics import log_loss, mean_poisson_deviance
from sklearn.preprocessing import scale

import interopt
import interopt.optimize

SCIPY = scipy.optimize.minimize
DOORS = {"interopt.optimize": interopt.optimize.minimize, "interopt": interopt.minimize}


def method_or(default, door):
    return default if door is SCIPY else door


def wells(x):
    return np.cos(14.5 * x[0] - 0.3) + (x[1] + 0.2) * x[1] + (x[0] + 0.2) * x[0]


def camel(x):
    return (4 - 2.1 * x[0] ** 2 + x[0] ** 4 / 3) * x[0] ** 2 + x[0] * x[1] + (4 * x[1] ** 2 - 4) * x[1] ** 2


def as_method(door):
    # With more than three variables there is a second local minimum, and luck decides which one a method reaches.
    start, options = [-1, 0.5, 2], {"maxiter": 500, "disp": False}
    method = method_or("trust-exact", door)
    result = SCIPY(rosen, start, method=method, jac=rosen_der, hess=rosen_hess, tol=1e-8, options=options)
    return rosen(result.x), result.success


def as_method_with_constraints(door):
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    result = SCIPY(rosen, [0, 0], method=method_or("SLSQP", door), bounds=[(0, 1)] * 2, constraints=disc, tol=1e-12)
    return rosen(result.x) + 1e3 * max(-disc["fun"](result.x) - 1e-8, 0), result.success


def basinhopping(door):
    result = scipy.optimize.basinhopping(wells, [1, 1], 60, minimizer_kwargs={"method": method_or("BFGS", door)}, rng=1)
    return wells(result.x), result.success


def brute(door):
    return camel(scipy.optimize.brute(camel, [(-3, 3), (-2, 2)], finish=door)), True


def differential_evolution(door, constraints=()):
    result = scipy.optimize.differential_evolution(
        rosen, [(-2, 2)] * 3, maxiter=25, tol=1, rng=1, constraints=constraints, polish=door is SCIPY or door
    )
    return rosen(result.x), result.nfev > 0


def statsmodels_fit(make, default, door):
    model = make()
    fitted = model.fit(method="minimize", min_method=method_or(default, door), maxiter=500, disp=False)
    return -fitted.llf, fitted.mle_retvals["converged"]


def logit():
    data = sm.datasets.spector.load_pandas()
    return sm.Logit(data.endog, sm.add_constant(data.exog))


def negative_binomial():
    data = sm.datasets.randhie.load_pandas()
    return sm.NegativeBinomial(data.endog[:2000], sm.add_constant(data.exog.iloc[:2000, :6]))


def sarimax():
    return sm.tsa.SARIMAX(
        np.log(sm.datasets.macrodata.load_pandas().data["realgdp"].to_numpy()) * 100, order=(2, 1, 1), trend="c"
    )


def unobserved_components():
    return sm.tsa.UnobservedComponents(sm.datasets.nile.load_pandas().data["volume"].to_numpy(), "local level")


def peak():
    x = np.linspace(-5, 5, 101)
    y = 3 * np.exp(-((x - 0.7) ** 2) / 1.5) + 0.5 + np.random.default_rng(1).normal(0, 0.1, len(x))
    given = lmfit.create_params(height=1, centre=0, width={"value": 1, "min": 0.01}, base=0)
    return lambda p: p["height"] * np.exp(-((x - p["centre"]) ** 2) / p["width"]) + p["base"] - y, given


def lmfit_hook(door):
    result = lmfit.Minimizer(*peak()).scalar_minimize(method=method_or("BFGS", door))
    return result.chisqr, result.success


def gaussian_process(make, door):
    def optimizer(objective, start, bounds):
        result = door(objective, start, jac=True, bounds=bounds)
        return result.x, result.fun

    model = make("fmin_l_bfgs_b" if door is SCIPY else optimizer)
    return -model.log_marginal_likelihood(model.kernel_.theta), True


def regressor(optimizer):
    x, y = datasets.make_friedman1(80, 5, noise=0.5, random_state=0)
    kernel = 1.0 * kernels.RBF(np.ones(5)) + kernels.WhiteKernel()
    return GaussianProcessRegressor(kernel, optimizer=optimizer, normalize_y=True).fit(x, y)


def classifier(optimizer):
    x, y = datasets.make_moons(80, noise=0.3, random_state=0)
    return GaussianProcessClassifier(1.0 * kernels.RBF(), optimizer=optimizer).fit(x, y)


def lmfit_import(method, door):
    with patch("lmfit.minimizer.scipy_minimize", door):
        result = lmfit.minimize(*peak(), method=method)
    return result.chisqr, result.success


def fitted_by_import(model, x, y, door):
    """Whether it converged, which scikit-learn tells by a warning."""
    with patch("scipy.optimize.minimize", door), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(x, y)
    return not any(each.category is ConvergenceWarning for each in caught)


def logistic_regression(load, door):
    (x, y), model = load(return_X_y=True), linear_model.LogisticRegression()
    converged = fitted_by_import(model, scale(x), y, door)
    return log_loss(y, model.predict_proba(scale(x)), normalize=False) + np.sum(model.coef_**2) / 2, converged


def poisson_regression(door):
    (x, y), model = datasets.load_diabetes(return_X_y=True), linear_model.PoissonRegressor()
    converged = fitted_by_import(model, scale(x), y, door)
    return mean_poisson_deviance(y, model.predict(scale(x))) / 2 + model.coef_ @ model.coef_ / 2, converged


CLIENTS = {
    "SciPy, method=": as_method,
    "SciPy, method=, constrained": as_method_with_constraints,
    "basinhopping": basinhopping,
    "brute(finish=)": brute,
    "differential_evolution(polish=)": differential_evolution,
    "The same, constrained": partial(differential_evolution, constraints=NonlinearConstraint(np.sum, -np.inf, 1.5)),
    "statsmodels, Logit": partial(statsmodels_fit, logit, "BFGS"),
    "statsmodels, NegativeBinomial": partial(statsmodels_fit, negative_binomial, "BFGS"),
    "statsmodels, SARIMAX": partial(statsmodels_fit, sarimax, "BFGS"),
    "statsmodels, UnobservedComponents": partial(statsmodels_fit, unobserved_components, "BFGS"),
    "lmfit, scalar_minimize": lmfit_hook,
    "scikit-learn, Gaussian process": partial(gaussian_process, regressor),
    "scikit-learn, its classifier": partial(gaussian_process, classifier),
    **{f"lmfit, {name}, import": partial(lmfit_import, name) for name in ("nelder", "powell", "lbfgsb", "cobyla")},
    "scikit-learn, logistic, import": partial(logistic_regression, datasets.load_breast_cancer),
    "The same, 650 weights, import": partial(logistic_regression, datasets.load_digits),
    "scikit-learn, Poisson, import": poisson_regression,
}


def timed(client, door, is_verbose):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.process_time()
        value, converged = client(door)
    for text in {str(each.message) for each in caught} if is_verbose else ():
        print(f"    warned: {text}")
    return value, converged, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", help="run only the clients whose names hold one of these")
    parser.add_argument("--verbose", action="store_true", help="show the warnings")
    options, verdicts = parser.parse_args(), []
    for door in DOORS.values():
        # So that no time includes the imports of a first call.
        as_method(door)
    print(f"{'':36}{'SciPy':>18}" + "".join(f"{name:>24}{'time':>6}" for name in DOORS))
    for name, client in CLIENTS.items():
        if options.words and not any(word in name for word in options.words):
            continue
        best, converged, seconds = timed(client, SCIPY, options.verbose)
        row = f"{name:36}{best:18.10g}"
        for door in list(DOORS.values())[: 1 if name.endswith("import") else None]:
            value, agrees, took = timed(client, door, options.verbose)
            verdicts.append(bool(value <= best + 1e-7 * max(1, abs(best)) and (agrees or not converged)))
            row += f"{value:18.10g} {'ok' if verdicts[-1] else 'MISS':>5}{took / seconds:6.1f}"
        print(row, flush=True)
    print(f"{sum(verdicts)} of {len(verdicts)} reach SciPy's answer or a better one. Times are ratios to SciPy's.")
    return not all(verdicts)


if __name__ == "__main__":
    sys.exit(main())
