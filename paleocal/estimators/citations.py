"""The work to cite for each estimator."""

FISCHER_2024 = "Fischer (2024), The Measurement Error Proxy System Model: MEPSM v0.2, Geosci. Model Dev. 17, 6745-6760"
FULLER_1987 = "Fuller (1987), Measurement Error Models, Wiley; and paleocal for the intervals"
MUDELSEE_2002 = "Mudelsee (2002), TAUEST, Comput. Geosci. 28, 69-72"
MUDELSEE_2003 = (
    "Mudelsee (2003), Estimating Pearson's correlation coefficient with bootstrap confidence interval from serially "
    "dependent time series, Math. Geol."
)
MUDELSEE_2023 = "Mudelsee (2023), Unbiased proxy calibration, Math. Geosci."
THEES = "Thees et al., SINOMA - A new approach for estimating linear relationships between noisy serial data streams"
