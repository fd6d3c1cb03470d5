"""Every variable that a result can hold. Names and dimensions are part of the saved format."""

from typing import NamedTuple

PREDICTOR = "predictor"
COEFFICIENT = ("coefficient", "coefficient_2")
OBSERVATION = "observation"
TIME = "<time>"  # stands for the dimension of the fit


class Variable(NamedTuple):
    long_name: str
    units: str = "1"  # with {x}, {y}, {slope} and {time} for the data's own
    dims: tuple[str, ...] = ()


_EACH = (PREDICTOR,)


def _with_uncertainty(name: str, long_name: str, units: str, dims: tuple[str, ...] = ()) -> dict[str, Variable]:
    parts = {"": "", "_se": "standard error of the ", "_lower": "lower limit of the ", "_upper": "upper limit of the "}
    return {name + part: Variable(prefix + long_name, units, dims) for part, prefix in parts.items()}


def _calibration_range(side: str, role: str, dims: tuple[str, ...]) -> dict[str, Variable]:
    measures = {"mean": "mean", "min": "least value", "max": "greatest value"}
    table = {f"{side}_{key}": Variable(f"{word} of the {role}", f"{{{side}}}", dims) for key, word in measures.items()}
    return table | {f"{side}_error_variance": Variable(f"mean error variance of the {role}", f"({{{side}}})^2", dims)}


VARIABLES = {
    **_with_uncertainty("slope", "slope", "{slope}", _EACH),
    **_with_uncertainty("intercept", "intercept", "{y}"),
    **_with_uncertainty("first_slope", "first posterior slope", "{slope}", _EACH),
    **_with_uncertainty("first_intercept", "first posterior intercept", "{y}"),
    **_with_uncertainty("prior_slope", "prior slope", "{slope}", _EACH),
    **_with_uncertainty("prior_intercept", "prior intercept", "{y}"),
    **_with_uncertainty("r", "Pearson correlation", "1"),
    **_calibration_range("x", "predictor", _EACH),
    **_calibration_range("y", "response", ()),
    "covariance": Variable("covariance of the coefficients", "product of the coefficients' units", COEFFICIENT),
    "dof": Variable("degrees of freedom of the t interval"),
    "n": Variable("number of complete samples"),
    "status": Variable("outcome of the fit"),
    "reduced_chi2": Variable("residual scatter over that expected from the stated errors"),
    "residual_variance": Variable("variance of the residuals", "({y})^2"),
    "response_noise_variance": Variable("variance of the response's estimated noise", "({y})^2"),
    "block_length": Variable("bootstrap block length in samples"),
    "equation_error": Variable("standard deviation of the scatter beyond the stated errors", "{y}"),
    "max_lag": Variable("longest lag of the noise correlations, in steps"),
    "ridge": Variable("factor on the variances of the slopes' prior"),
    "x_noise": Variable("estimated noise of the predictor (A)", "{x}", (PREDICTOR, TIME)),
    "y_noise": Variable("estimated noise of the response (V)", "{y}", (TIME,)),
    "x_denoised": Variable("predictor less its estimated noise", "{x}", (PREDICTOR, TIME)),
    "y_denoised": Variable("response less its estimated noise", "{y}", (TIME,)),
    "x_observed": Variable("predictor as fitted", "{x}", (PREDICTOR, OBSERVATION)),
    "y_observed": Variable("response as fitted", "{y}", (OBSERVATION,)),
    "x_observed_err": Variable("stated error of the predictor", "{x}", (PREDICTOR, OBSERVATION)),
    "y_observed_err": Variable("stated error of the response", "{y}", (OBSERVATION,)),
    "noise_ratio": Variable("noise variance of the response over that of the predictor", "({slope})^2"),
    "x_noise_sd": Variable("standard deviation of the predictor's noise", "{x}"),
    "y_noise_sd": Variable("standard deviation of the response's noise", "{y}"),
    "x_signal_sd": Variable("standard deviation of the predictor's signal", "{x}"),
    "y_signal_sd": Variable("standard deviation of the response's signal", "{y}"),
    "p_value": Variable("two-sided p value for no correlation"),
    "tau": Variable("persistence time", "{time}"),
    "tau_x": Variable("persistence time of x", "{time}"),
    "tau_y": Variable("persistence time of y", "{time}"),
    "autocorrelation": Variable("equivalent autocorrelation over one spacing"),
    "spacing": Variable("mean time step, without hiatuses", "{time}"),
}
