"""The copulas by name, and what a rotation does to them."""

from relcli.joint.copulas.archimedean import Clayton, Frank, GumbelCopula
from relcli.joint.copulas.base import Copula
from relcli.joint.copulas.elliptical import GaussianCopula, Student

FAMILIES: dict[str, type[Copula]] = {
    "gaussian": GaussianCopula,
    "student": Student,
    "clayton": Clayton,
    "gumbel": GumbelCopula,
    "frank": Frank,
}
SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}  # by rotation: of the first variable, and of the others
