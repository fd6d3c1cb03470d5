"""`eiv` for each kind of error in the predictor, with an instrument, and corrected for short series."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import paleocal
from validation import realistic
from validation.scores import Score, fit_runs, score, table

SLOPE, Y_ERROR, EQUATION_ERROR = 0.42, 0.05, 0.1
SIGNAL, ERROR = 0.35, 0.17  # standard deviations


def persistent(n: int, runs: int, autocorrelation: float, seed: int) -> xr.DataArray:
    """Synthetic AR(1) series of unit variance."""
    ds = paleocal.simulate(n, runs=runs, seed=seed, signal_autocorrelation=autocorrelation)
    return ds["x_true"].drop_attrs(deep=False)


class Sea(NamedTuple):
    """A synthetic predictor, its second product ``z`` and a proxy ``y``."""

    noise_share: float
    n: int = 360
    autocorrelation: float = 0.6
    shared: float = 0.0  # of the noise's variance, with the second product

    def simulate(self, runs: int) -> xr.Dataset:
        seed = 10 * (1000 * self.n + round(100 * self.autocorrelation))
        memories = (0.85, *[self.autocorrelation] * 6)
        signal, *errors = (persistent(self.n, runs, each, seed + k) for k, each in enumerate(memories))
        truth, noise_sd = SIGNAL * signal, ERROR * np.sqrt(self.noise_share)
        # An optimal analysis shrinks a noisy observation, so that its error is unrelated to its value.
        analysis_variance = (1 - self.noise_share) * ERROR**2
        gain = 1 - analysis_variance / SIGNAL**2
        analysis = gain * (truth + np.sqrt(analysis_variance / gain) * errors[0])
        ours, theirs = (np.sqrt(self.shared) * errors[1] + np.sqrt(1 - self.shared) * each for each in errors[2:4])
        variables = {
            "x_true": truth,
            "x": analysis + noise_sd * ours,
            "x_err": ERROR,
            "z": truth + ERROR * theirs,
            "y": SLOPE * truth + Y_ERROR * errors[4] + EQUATION_ERROR * errors[5],
            "y_err": Y_ERROR,
        }
        return xr.Dataset(variables, attrs={"synthetic": "made for the validation"})


def _cell(result: Score, slope: float = SLOPE) -> str:
    text = (
        f"{100 * result.bias / slope:+.1f} ± {100 * result.bias_error / abs(slope):.1f} % / {100 * result.coverage:.1f}"
    )
    return text if result.fitted >= 0.995 else f"{text} [{100 * result.fitted:.0f} %]"


def _kinds(runs: int) -> str:
    rows = []
    for (label, share), n, memory in product(
        (("noise", 1), ("half each", 0.5), ("analysis", 0)), (360, 696), (0, 0.6, 0.85)
    ):
        ds = Sea(share, n, memory).simulate(runs)
        kinds = (share, "unknown", "noise", "analysis")
        scores = {kind: score(fit_runs(ds, "eiv", x_error_kind=kind), SLOPE) for kind in kinds}
        wrong = [_cell(scores[kind]) if share != own else "" for kind, own in (("noise", 1), ("analysis", 0))]
        rows.append([label, n, memory, _cell(scores[share]), f"{100 * scores['unknown'].coverage:.1f}", *wrong])
    return table(
        ["true kind", "n", "AR(1)", "told the kind", '`"unknown"`', "taken as noise", "taken as analysis"], rows
    )


def _instruments(runs: int) -> str:
    seas = [Sea(1, n, memory) for n, memory in product((360, 696), (0, 0.6, 0.85))]
    seas += [Sea(1, shared=shared) for shared in (0.25, 0.5)] + [Sea(0)]
    rows = []
    for sea in seas:
        fit = fit_runs(sea.simulate(runs), "eiv", instrument="z")
        what = "an analysis' error" if not sea.noise_share else f"noise, {sea.shared:.0%} shared".replace("%", " %")
        flat = 100 * (fit["slope_uncorrected"].mean().item() / SLOPE - 1)
        noise = f"{fit['x_noise_sd'].median().item():.3f}"
        rows.append([what, sea.n, sea.autocorrelation, _cell(score(fit, SLOPE)), noise, f"{flat:+.1f} %"])
    return table(["x has", "n", "AR(1)", "with the instrument", "median `x_noise_sd`", "uncorrected"], rows)


def _short_series(runs: int) -> str:
    rows = []
    for n, (predictors, seasons) in product((60, 120, 360), ((1, True), (2, True), (1, False))):
        errors = (0.0, 0.1) if seasons else (0.1,)
        settings = [realistic.Setting(predictors, *each, n, seasons) for each in product(errors, (0.0, 0.6, 0.85))]
        row: list[Any] = [n, predictors, "yes" if seasons else "no"]
        for corrected in (False, True):
            found = []
            for setting in settings:
                fit = fit_runs(setting.simulate(runs), "eiv", setting.names, bias_correction=corrected)
                found += [
                    (score(fit.sel(predictor=x), realistic.SLOPES[x]), realistic.SLOPES[x]) for x in setting.names
                ]
            biases, coverages = [100 * each.bias / b for each, b in found], [100 * each.coverage for each, _ in found]
            error = max(100 * each.bias_error / abs(b) for each, b in found)
            row += [
                f"{min(biases):+.1f} to {max(biases):+.1f} % (± {error:.1f})",
                f"{min(coverages):.1f} to {max(coverages):.1f}",
            ]
        rows.append(row)
    return table(
        ["n", "predictors", "seasonal cycle", "bias", "coverage", "bias, corrected", "coverage, corrected"], rows
    )


def section(runs: int) -> str:
    return f"""\
## Kinds of error

The true predictor is an AR(1) series (0.85, standard deviation {SIGNAL}), and its stated error is {ERROR}. That
error is added noise, the error of an optimal analysis, or half of its variance each. The proxy has a slope of {SLOPE},
an analytical error of {Y_ERROR} and an equation error of {EQUATION_ERROR}. "AR(1)" is the autocorrelation of all the
errors. Cells give `eiv`'s **slope bias ± its simulation error / coverage in %**; a positive bias is too steep. For
`"unknown"` they give the coverage. This table and the next have {2 * runs:,} runs for each row.

{_kinds(2 * runs)}

### With an instrument

No error of x is stated. The second product is the truth plus noise of {ERROR}, as x is. Noise that the two share is not
seen, and flattens the slope as it would without an instrument. If x is an analysis, an instrument overshoots.

{_instruments(2 * runs)}

### Short series

`bias_correction=True` over the settings of [the realistic corals](#realistic-corals): the range over their
autocorrelations, equation errors and predictors, with the largest simulation error.

{_short_series(runs)}
"""
