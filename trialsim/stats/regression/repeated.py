"""Each arm's mean at the last of several visits, from all the visits that patients have had.

Every visit has its own means and slopes, and one unstructured covariance serves all the arms. `y`
has a row for each patient and a column for each visit, with NaN where there is no reading.
"""

import math

import numpy as np

from trialsim.stats.inputs import Floats
from trialsim.stats.jit import inline, kernel
from trialsim.stats.regression.design import DEPENDENT, DesignMatrix, Fitted, independent
from trialsim.stats.regression.kernels import Curve
from trialsim.stats.regression.newton import maximised

FEWEST_DF = 5  # with fewer at the last visit, the covariance is too rough to use


def has_gaps(y: Floats) -> bool:
    """Whether anyone has a reading after a visit without one."""
    missing = np.isnan(y)
    return bool((missing[:, :-1] & ~missing[:, 1:]).any())


def visit_by_visit(design: DesignMatrix, y: Floats) -> Fitted:
    """In closed form, for data without gaps: each visit is regressed on the earlier ones.

    The estimates are those of `mmrm`. Their errors also allow for those of the regressions' slopes.
    """
    coefficients, covariance, df, variance = _regressions(design.x, np.ascontiguousarray(y))
    if df < FEWEST_DF:
        raise np.linalg.LinAlgError("too few have reached a visit")
    return Fitted(coefficients, covariance, df=df, dispersion=variance)


@inline
def _swept(gram: Floats, size: int) -> bool:
    """In place, for the first `size` columns: minus the inverse, and the next column's slopes.

    It is False if one of them, or the next, follows from those before it.
    """
    least = [DEPENDENT * gram[j, j] for j in range(size + 1)]
    for j in range(size):
        pivot = gram[j, j]
        if not pivot > least[j]:
            return False
        for a in range(size + 1):
            for b in range(size + 1):
                if a != j and b != j:
                    gram[a, b] -= gram[a, j] * gram[j, b] / pivot
        for a in range(size + 1):
            gram[a, j] = gram[j, a] = gram[a, j] / pivot
        gram[j, j] = -1 / pivot
    return bool(gram[size, size] > least[size])


@kernel("f8[:,:], f8[:,:]")
def _regressions(x: Floats, y: Floats) -> tuple[Floats, Floats, float, float]:
    """The last visit's coefficients, their covariance, its degrees of freedom and its variance."""
    size, visits, centre = x.shape[1], y.shape[1], y[0, 0]
    grams, row = np.zeros((visits, size + visits, size + visits)), np.zeros(size + visits)
    for i in range(len(y)):
        for a in range(size + visits):
            row[a] = x[i, a] if a < size else y[i, a - size] - centre
        for k in range(visits):
            if not math.isnan(y[i, k]):
                for a in range(size + k + 1):
                    for b in range(size + k + 1):
                        grams[k, a, b] += row[a] * row[b]
    # A row for each coefficient: how it enters the columns. Each visit's are filled in in turn.
    through, covariance = np.zeros((size, size + visits)), np.zeros((size, size))
    dfs, variance = np.zeros(visits), 0.0
    for a in range(size):
        through[a, a] = 1.0
    for k in range(visits):
        dfs[k] = grams[k, 0, 0] - size - k
        if not _swept(grams[k], size + k):
            return through[:, -1].copy(), covariance, 0.0, 0.0
        for a in range(size):
            for j in range(size + k):
                through[a, size + k] += through[a, j] * grams[k, j, size + k]
    held = np.zeros(visits)  # how much of each visit's own error the last one holds
    held[-1] = 1.0
    for k in range(visits - 1, -1, -1):
        part = held[k] ** 2 * grams[k, size + k, size + k] / dfs[k]
        variance += part
        for j in range(k):
            held[j] += held[k] * grams[k, size + j, size + k]
        for a in range(size):
            for j in range(size + k):
                along = 0.0
                for m in range(size + k):
                    along += through[a, m] * grams[k, m, j]
                for b in range(size):
                    covariance[a, b] -= part * along * through[b, j]
    through[0, -1] += centre
    return through[:, -1].copy(), covariance, dfs[-1], variance


def mmrm(design: DesignMatrix, y: Floats, common: int = 0) -> Fitted:
    """By restricted maximum likelihood, with Satterthwaite's degrees of freedom.

    The design's last `common` columns have one slope for all the visits.
    """
    x, seen = design.x, ~np.isnan(y)
    # An earlier visit that too few have had is left out, as its own means could not be found.
    usable = [
        np.count_nonzero(rows) - x.shape[1] >= FEWEST_DF and independent(x[rows].T @ x[rows])
        for rows in seen.T
    ]
    if not usable[-1] or np.count_nonzero(seen[:, -1]) - x.shape[1] < FEWEST_DF + sum(usable) - 1:
        raise np.linalg.LinAlgError("too few have reached the last visit")
    y = y[:, usable]
    centre, scale = np.nanmean(y, axis=0), float(np.nanstd(y[:, -1])) or 1.0
    model = _Restricted(x, (y - centre) / scale, common)
    found = maximised(model.curve, model.start(), 1e-10, 200)
    if not math.isfinite(model.curve(found.parameters)[0]):
        raise np.linalg.LinAlgError("the visits have no covariance")
    size, df = x.shape[1], model.satterthwaite(design.arms)
    coefficients = scale * model.beta[-1]
    coefficients[0] += centre[-1]
    covariance = scale**2 * model.covariance[-size:, -size:]
    variance = scale**2 * found.parameters[-1]
    return Fitted(coefficients, covariance, df=df, dispersion=variance)


class _Restricted:
    """The restricted likelihood of the covariance's lower triangle, from each pattern's sums.

    In the subscripts, s is a pattern of visits, j to m are visits, p and q are the design's
    columns, and a and b are the covariance's parameters.
    """

    def __init__(self, x: Floats, y: Floats, common: int) -> None:
        seen, (visits, size) = ~np.isnan(y), (y.shape[1], x.shape[1])
        codes = seen @ 2 ** np.arange(visits)
        groups = [np.flatnonzero(codes == code) for code in np.unique(codes[codes > 0])]
        both = np.concatenate((x, np.where(seen, y, 0)), axis=1)
        sums = np.array([both[rows].T @ both[rows] for rows in groups])
        self._xx, self._xy = sums[:, :size, :size], sums[:, :size, size:]
        self._yy, self._counts = sums[:, size:, size:], np.array(list(map(len, groups)))
        self._has = np.array([np.outer(seen[rows[0]], seen[rows[0]]) for rows in groups])
        if not self._has.any(axis=0).all():
            raise np.linalg.LinAlgError("nobody has had both of two visits")
        j, k = np.tril_indices(visits)
        self._basis = np.zeros((len(j), visits, visits))
        self._basis[np.arange(len(j)), j, k] = self._basis[np.arange(len(j)), k, j] = 1
        # From the free coefficients to those of every visit.
        shared = np.eye(size)[:, size - common :]
        own = np.kron(np.eye(visits), np.eye(size)[:, : size - common])
        self._spread = np.concatenate((own, np.tile(shared, (visits, 1))), axis=1)

    def start(self) -> Floats:
        """The covariance of the residuals from least squares, drawn towards its diagonal."""
        identity = np.eye(self._yy.shape[1])
        self.curve(identity[np.tril_indices(len(identity))])
        found = self._residual.sum(axis=0) / np.tensordot(self._counts, self._has, 1)
        if not independent(found):
            found = found * identity
        return np.asarray(found[np.tril_indices(len(found))])

    def curve(self, parameters: Floats) -> Curve:
        """With an approximate information, which is enough to climb by."""
        whole = np.tensordot(parameters, self._basis, 1)
        visits, size = len(whole), self._xx.shape[1]
        if not independent(whole):
            return -math.inf, parameters, whole
        padded = np.where(self._has, whole, np.eye(visits))
        self._weights = weights = np.linalg.inv(padded) * self._has
        precision = self._spread.T @ self._joint(weights) @ self._spread
        self.covariance = self._spread @ np.linalg.inv(precision) @ self._spread.T
        pulls = (self._xy @ weights).sum(axis=0).T.ravel()
        self.beta = beta = (self.covariance @ pulls).reshape(visits, size)
        self._xr = self._xy - self._xx @ beta.T
        residual = self._yy - beta @ self._xy - self._xr.swapaxes(1, 2) @ beta.T
        self._residual = residual * self._has
        blocks = self.covariance.reshape(visits, size, visits, size)
        self._leverage = np.einsum("jpkq,spq->sjk", blocks, self._xx)
        logs = self._counts @ np.linalg.slogdet(padded)[1] + np.linalg.slogdet(precision)[1]
        counted = self._counts[:, None, None] * weights
        slope = (weights @ (residual + self._leverage) @ weights - counted).sum(axis=0)
        score = np.tensordot(self._basis, slope, 2) / 2
        return -(logs + (weights * residual).sum()) / 2, score, self._traces(counted) / 2

    def satterthwaite(self, arms: int) -> Floats:
        """For each arm's effect at the last visit, from the observed information."""
        weights, covariance, size = self._weights, self.covariance, self._xx.shape[1]
        turned = np.einsum("sjk,akl,slm->asjm", weights, self._basis, weights, optimize=True)
        changes = np.array([self._joint(each) @ covariance for each in turned])
        pulls = np.einsum("spj,asjm->amp", self._xr, turned).reshape(len(turned), -1)
        counted = self._counts[:, None, None] * weights
        observed = (
            self._traces(weights @ (self._residual + self._leverage) @ weights - counted / 2)
            - np.einsum("aij,bji->ab", changes, changes) / 2
            - pulls @ covariance @ pulls.T
        )
        effects = len(covariance) - size + np.arange(1, arms)
        gradients = np.einsum("ei,aie->ae", covariance[effects], changes[:, :, effects])
        spreads = (gradients * np.linalg.solve(observed, gradients)).sum(axis=0)
        if not (spreads > 0).all():
            raise np.linalg.LinAlgError("the covariance has no maximum")
        return np.asarray(2 * covariance[effects, effects] ** 2 / spreads)

    def _joint(self, by_pattern: Floats) -> Floats:
        """X'WX over all the visits' coefficients, for each pattern's own W."""
        found = np.tensordot(by_pattern, self._xx, (0, 0)).transpose(0, 2, 1, 3)
        return np.asarray(found.reshape(found.shape[0] * found.shape[1], -1))

    def _traces(self, by_pattern: Floats) -> Floats:
        """For each two parameters, the sum over patterns of tr(M E_a W E_b)."""
        products = np.tensordot(by_pattern, self._weights, (0, 0)).transpose(1, 2, 3, 0)
        flat = self._basis.reshape(len(self._basis), -1)
        return np.asarray(flat @ products.reshape(flat.shape[1], -1) @ flat.T)
