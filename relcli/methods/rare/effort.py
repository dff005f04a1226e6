"""How much sampling is done unless the user says. It is counted, never timed, so that a run repeats exactly."""

from relcli.methods.space import Space

WORK = 6e9  # in the nanoseconds of Space.cost
LEAST_SAMPLES = 30_000  # so that a rare large weight has its chance before a run stops
NUMBERS_IN_A_BATCH = 2_000_000
FRUGAL_LIMIT = 50_000  # samples of an external model
FRUGAL_BATCH = 100


def batch_size(space: Space) -> int:
    return FRUGAL_BATCH if space.frugal else max(min(10_000, NUMBERS_IN_A_BATCH // space.size), 2000)
