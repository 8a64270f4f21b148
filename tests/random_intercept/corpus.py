"""Small grouped data sets, ordinary and hard, and the way to fit them with the numerical core."""

from dataclasses import dataclass, replace

import numpy as np

from skbr._core.design.observations import Observations
from skbr._core.design.structure import Structure
from skbr._core.families.family import family_named
from skbr._core.procedures.estimation import Method
from skbr._core.procedures.random_intercept.estimation import estimate_random_intercept
from skbr._core.procedures.random_intercept.problem import GroupedProblem
from tests.link_reference import LINKS, binary, cumulative
from tests.reference import BINARY, PARALLEL, Kind

KINDS = [BINARY, PARALLEL, *map(binary, list(LINKS)[1:]), *map(cumulative, LINKS)]
CORPUS_KINDS = [BINARY, cumulative("logit"), *KINDS]
HARDSHIPS = ["separated", "no variance", "large variance", "unequal", "single rows", "raw units"]


@dataclass(frozen=True)
class Case:
    """A kind of model with its data."""

    kind: Kind
    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray
    weights: np.ndarray | None = None
    offset: np.ndarray | None = None  # Of shape (n_rows, k - 1).

    def take(self, rows):
        names = ["X", "y", "groups", "weights", "offset"]
        present = {name: value for name in names if (value := getattr(self, name)) is not None}
        return replace(self, **{name: value[rows] for name, value in present.items()})

    @property
    def structure(self):
        k, chosen, link = self.kind.k, self.kind.parallel, getattr(self.kind, "link", None)
        parallel = np.full(self.X.shape[1], chosen is True)
        if isinstance(chosen, list):
            parallel[chosen] = True
        family = family_named("cumulative" if link else "multinomial", k, link or "logit")
        coding = np.eye(k - 1) if link or chosen is None else -np.tri(k - 1)
        return Structure(family, coding, parallel, True, -1 if link and chosen is not None else 1)

    def problem(self, structure=None):
        is_event_first = hasattr(self.kind, "link") and self.kind.parallel is None
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        codes = 1 - self.y if is_event_first else self.y
        data = Observations(self.X, codes, weights, self.offset, self.groups)
        return GroupedProblem.of(structure or self.structure, data)

    def fit(self, power, structure=None):
        return estimate_random_intercept(self.problem(structure), method(power))


def method(power):
    return Method("jeffreys" if power else "none", power, 1e-8, 200)


def draw(kind, seed, sizes=(5,) * 12, sd=1.0, slopes=(1.0, 0.5)):
    """Draw a feature that varies within groups, one that does not, and equally common levels."""
    rng = np.random.default_rng(seed)
    groups = np.arange(len(sizes)).repeat(sizes)
    X = np.column_stack([rng.normal(size=len(groups)), rng.normal(size=len(sizes))[groups]])
    latent = X @ slopes + sd * rng.normal(size=len(sizes))[groups] + rng.logistic(size=len(X))
    y = np.searchsorted(np.quantile(latent, np.arange(1, kind.k) / kind.k), latent)
    return Case(kind, X, y, groups)


def random_case(seed):
    """Draw 8 to 15 small groups, and the power of the penalty. The seed picks the model too."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, rng.choice([3, 7]), rng.integers(8, 16))
    return draw(KINDS[seed % len(KINDS)], rng, sizes, rng.choice([0, 1, 3, 5])), seed % 2 / 2


def hard_case(hardship, seed):
    """Draw 4 to 15 small groups with one hardship. The seed also picks the kind of model."""
    rng = np.random.default_rng([HARDSHIPS.index(hardship), seed])
    kind, n_groups = CORPUS_KINDS[seed % len(CORPUS_KINDS)], rng.integers(4, 16)
    sizes, sd, slopes = np.full(n_groups, rng.integers(2, 7)), 1.0, (1.0, 0.5)
    if hardship == "unequal":
        sizes = np.append(rng.integers(1, 4, n_groups), 60)
    elif hardship == "single rows":
        sizes = np.append(np.ones(2 * n_groups, dtype=int), np.full(rng.integers(3), 2))
    elif hardship == "separated" and seed % 2:
        slopes = (100.0, 0.5)
    sd = {"no variance": 0.0, "large variance": 8.0}.get(hardship, sd)
    case = draw(kind, rng, sizes, sd, slopes)
    if hardship == "separated" and not seed % 2:
        case.X[:, 1] = (case.y == kind.k - 1) & (
            case.X[:, 0] >= case.X[case.y == kind.k - 1, 0].mean()
        )
    if hardship == "raw units":
        return replace(case, X=case.X * [1e4, 1e-3] + [1e7, 20])
    return case
