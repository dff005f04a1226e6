"""The registry of distribution families."""

from relcli.distributions import bounded, discrete, extreme, gamma_beta, gaussian, logistic, mixture, pearson, student

FAMILIES = (
    gaussian.NORMAL,
    gaussian.LOGNORMAL,
    extreme.GUMBEL,
    extreme.GUMBEL_MIN,
    logistic.LOGISTIC,
    extreme.WEIBULL,
    extreme.FRECHET,
    extreme.GEV,
    extreme.GPD,
    extreme.EXPONENTIAL,
    gamma_beta.GAMMA,
    extreme.RAYLEIGH,
    bounded.UNIFORM,
    bounded.TRIANGULAR,
    gamma_beta.BETA,
    gamma_beta.PERT,
    pearson.PEARSON3,
    pearson.LOG_PEARSON3,
    student.STUDENT_T,
    *discrete.COUNTS,
    discrete.DISCRETE,
    mixture.MIXTURE,
)
