"""Which runs go into a local model."""

import numpy as np
from scipy.linalg import orth

from rsdist.method.arrays import Array, Indices, Mask, row_norms
from rsdist.method.geometry.region import Region
from rsdist.method.geometry.space import Space
from rsdist.method.history.runs import History
from rsdist.method.settings import MANY_VARIABLES, Settings

_CLIFF = 1e3  # times the slope that most runs have from the centre; a rule of thumb
# Rules of thumb, which bound the time of an ask:
AFFORDABLE = 400  # runs in a model; more are taken only where a full quadratic needs them
_RUNS_PER_VARIABLE = 10  # that a model may always hold


def choose_rows(
    history: History,
    settings: Settings,
    region: Region,
    centre: int,
    u: Array,
    is_usable: Mask,
    is_held: Mask | bool,
    count: int,
) -> tuple[Indices, Array] | None:
    """The nearest runs, and farther ones for any direction that those leave out; and the unspanned directions.

    `count` is how many a Taylor-like model would like. None if the runs do not determine a model.
    """
    n, is_taylor = u.shape[1], settings.kernel == "taylor"
    lengths = row_norms(u)
    lengths[centre] = -1
    is_usable = is_usable & ~np.isin(np.arange(len(u)), list(history.repeats))
    usable = np.flatnonzero((is_usable & (lengths < 1e9) & (lengths > 1e-9)) | (lengths < 0))
    usable = usable[np.argsort(lengths[usable], kind="stable")]
    count = count if is_taylor else max(int((lengths[usable] <= 10).sum()), 2 * n + 2)
    count = max(min(count, settings.q_max), 3 * n if n > MANY_VARIABLES else n + 2)
    rows, spare = usable[:count], usable[count:]
    has_no_warp = history.outputs.shape[1] > 1  # which would tame a cliff
    if is_taylor and has_no_warp and len(rows) > 2 * n + 3:
        is_steep = _is_on_a_cliff(history, rows, lengths[rows])
        rows, spare = rows[~is_steep], np.append(spare, rows[is_steep])
    unspanned = _unspanned(u[usable[1:]], region, history.space, _always_failing(history, centre) | is_held)
    if len(rows) + len(unspanned) < n + 2:
        return None
    for _ in range(n + 1):
        directions = np.vstack([u[rows[1:]] / lengths[rows[1:], None], unspanned])
        extents, axes = np.linalg.eigh(directions.T @ directions)
        shares = abs(u[spare] @ axes[:, 0]) / lengths[spare] if extents[0] < 1e-4 else np.zeros(0)
        # A run at another level of a grid may be far off in all else, and yet the only kind that there is.
        helps = shares > (0.1 if extents[0] > 1e-10 else np.clip(shares.max(initial=0) / 2, 1e-4, 0.1))
        if not helps.any():
            break
        rows = np.append(rows, spare[helps.argmax()])
        spare = np.delete(spare, helps.argmax())
    return (rows, unspanned) if extents[0] > 1e-10 else None


def wanted_rows(n: int, workers: int, useful: int, *, is_noisy: bool) -> int:
    """Three times what a quadratic needs, and more under noise. A large model takes only the runs that are `useful`."""
    quadratic = (n + 1) * (n + 2) // 2
    count = (3 * quadratic + 15 + workers - 1) * (2 if is_noisy else 1)
    return min(count, max(AFFORDABLE, min(quadratic + n, max(useful, _RUNS_PER_VARIABLE * n))))


def _is_on_a_cliff(history: History, rows: Indices, distances: Array) -> Mask:
    """The runs that rise far more steeply from the first than most do, as near a pole. One would spoil the model."""
    goal = np.sqrt(history.objective[rows]) if history.least_squares else history.objective[rows]
    values = np.column_stack([goal, history.constraints[rows]])
    rises = values - values[0]
    distances = np.maximum(distances, np.median(distances))[:, None]  # or noise would make close runs look steep
    usual = np.quantile(abs(rises) / distances, 0.6, axis=0) * distances
    return np.asarray(((rises > np.maximum(_CLIFF * usual, abs(values[0]))) & (usual > 0)).any(axis=1))


def _always_failing(history: History, centre: int) -> Mask:
    """The stepped parameters whose other levels were tried a simplex's worth of times, and never worked."""
    is_other = (history.z != history.z[centre]) & history.space.is_stepped
    return np.asarray((is_other.sum(axis=0) > history.space.n) & ~is_other[history.succeeded].any(axis=0))


def _unspanned(u: Array, region: Region, space: Space, is_closed: Mask) -> Array:
    """The directions in which no run differs from the centre, and none can: across an equality, or a blocked grid."""
    if not (len(u) and (region.thin is not None or is_closed.any() or (space.has_levels and space.constrained))):
        return u[:0]
    extents, axes = np.linalg.eigh(u.T @ u / (u**2).sum())
    directions = axes.T[extents < 1e-12]
    if not len(directions):
        return directions
    blocked = np.eye(space.n)[space.hemmed_in(space.rounded(region.centre)) | is_closed]
    if region.thin is not None:
        blocked = np.vstack([blocked, np.linalg.qr((region.thin @ region.inverse).T).Q.T])
    across = orth(blocked.T) if len(blocked) else blocked.T  # in z
    normals = directions @ region.inverse
    return np.asarray(directions[row_norms(normals @ across) > 0.999 * row_norms(normals)])
