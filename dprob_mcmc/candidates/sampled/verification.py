"""What the divergence assumes of a sampled model, checked on the model itself.

One row's response moves no other row's density. Each row's density integrates, or sums, to one,
and its simulator follows it. A new row's prediction depends on that row alone. `records.py` checks
that the trace is the model's own.

No check refuses by chance. The first and last are exact, and the others allow for their own
numerical and Monte Carlo error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.base import PosteriorDraws
from dprob_mcmc.candidates.sampled.adapter import ModelAdapter
from dprob_mcmc.candidates.scales import Opened, support
from dprob_mcmc.errors import InputError
from dprob_mcmc.support.arrays import Bools, Floats, Ints, blocks, spaced

_DRAWS, _ROWS, _CELLS_AT_ONCE = 2, 500, 2**21
_NODES, _FINE_NODES, _REACH, _END_COUNTS = 1025, 8193, 12.0, 32
_PLACING, _SIMULATED = 32, 8000
_MASS_TOLERANCE, _FALSE_ALARM = 1e-3, 1e-12
RowName = Callable[[int], str]


def _simulated(drawn: PosteriorDraws, draw: int, times: int) -> Floats:
    rng = np.random.default_rng(0)
    values = np.array([drawn.simulate(draw, rng) for _ in range(times)], dtype=float)
    if np.isnan(values).any():
        raise InputError("It simulates values that are not numbers. Check it with pymc.draw.")
    return values


def _agree(left: Floats, right: Floats) -> Bools:
    """Whether log densities are the same, to single precision."""
    return np.isclose(left, right, rtol=1e-4, atol=1e-4)


@dataclass(frozen=True)
class _Grid:
    """One draw's density on a fine grid. The arrays are nodes x rows, for some of the rows."""

    rows: Ints
    nodes: Floats
    heights: Floats
    is_discrete: bool

    @classmethod
    def of(
        cls,
        drawn: PosteriorDraws,
        draw: int,
        bounds: Opened | Floats,
        size: int = _NODES,
        rows: Ints | None = None,
    ) -> Self:
        """Lay a grid over one draw's density. `bounds` are a continuous model's support, whose
        opened scale the nodes are then on, or each row's largest count."""
        simulated = _simulated(drawn, draw, _PLACING)
        rows = np.array(spaced(simulated.shape[1], _ROWS)) if rows is None else rows
        steps = np.sinh(np.linspace(-_REACH, _REACH, size))[:, None]
        if isinstance(bounds, Opened):
            ends = np.array([bounds.lower, bounds.upper])
            ends = ends + np.maximum(np.abs(np.spacing(ends)), 1e-130) * [1, -1]
            lowest, highest = np.where(np.isnan(ends), [-1e130, 1e130], ends)
            places = bounds.forward(simulated[:, rows].clip(lowest, highest))
            low, centre, high = np.nanquantile(places, [0.16, 0.5, 0.84], axis=0)
            spread = np.where(high > low, (high - low) / 2, 1.0)
            values = bounds.inverse(centre + spread * steps).clip(lowest, highest)
            nodes, log_slope = bounds.forward(values), bounds.log_slope(values)
        else:
            counts, top = simulated[:, rows], bounds[rows]
            body = np.round(np.median(counts, axis=0) + counts.std(axis=0).clip(1.0) * steps)
            near = np.arange(_END_COUNTS)[:, None] + np.zeros(len(rows))
            far = np.minimum(top, body[-1]) - near
            values = nodes = np.sort(np.vstack([near, body, far]).clip(0, top), axis=0)
            log_slope = np.zeros(nodes.shape)
        logs = np.empty(nodes.shape)
        for part in blocks(len(nodes), _CELLS_AT_ONCE // simulated.shape[1]):
            whole = np.tile(simulated[0], (len(nodes[part]), 1))
            whole[:, rows] = values[part]
            logs[part] = drawn.log_density(whole, draw)[:, rows]
        heights = np.nan_to_num(np.exp(logs - log_slope), posinf=1e100)
        return cls(rows, nodes, heights, not isinstance(bounds, Opened))

    def _running(self, heights: Floats) -> Floats:
        """The integral or the sum up to each node, by the trapezoid rule."""
        cells = np.diff(self.nodes, axis=0) * (heights[1:] + heights[:-1]) / 2
        sums = np.pad(np.cumsum(cells, axis=0), [(1, 0), (0, 0)])
        return sums + self.is_discrete * (heights[0] + heights) / 2

    @cached_property
    def cumulative(self) -> Floats:
        return self._running(self.heights)

    @property
    def mean(self) -> Floats:
        return self._running(self.heights * self.nodes)[-1] / self.cumulative[-1]

    @cached_property
    def error(self) -> Floats:
        """A generous bound on the error of each row's mass."""
        widths, rises = np.diff(self.nodes, axis=0), np.diff(self.heights, axis=0)
        if self.is_discrete:
            return ((widths - 1).clip(0) * np.abs(rises)).sum(axis=0) / 2
        against_coarse = widths[1::2] * rises[::2] - widths[::2] * rises[1::2]
        centre = self.nodes[len(self.nodes) // 2]
        past_ends = self.heights[[0, -1]] * np.abs(self.nodes[[0, -1]] - centre).clip(1e-300)
        return 2 * np.abs(against_coarse).sum(axis=0) + 10 * past_ends.sum(axis=0)

    @property
    def excess(self) -> Floats:
        """How much further each row's mass is from one than the quadrature can explain."""
        is_unbounded = self.cumulative[-1] > 100
        excess = np.abs(self.cumulative[-1] - 1) - self.error - _MASS_TOLERANCE
        return np.where(is_unbounded, np.inf, excess)

    def chance_below(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Each value's distribution function. For a count, it is drawn within the jump."""
        chances = np.empty(values.shape)
        for row, (nodes, sums) in enumerate(zip(self.nodes.T, self.cumulative.T, strict=True)):
            places = values[:, row] - self.is_discrete * rng.random(len(values))
            if self.is_discrete:
                nodes, sums = np.r_[-1, nodes], np.r_[0, sums]
            chances[:, row] = np.interp(places, nodes, sums)
        return chances


def _require_possible_data(adapter: ModelAdapter, draw: int, row_name: RowName) -> None:
    logs = adapter.fitted().log_density(adapter.observed[None], draw)[0]
    if (is_zero := ~np.isfinite(logs)).any():
        raise InputError(
            "One of its draws gives no finite density to its own response in "
            f"{row_name(int(is_zero.argmax()))}, which no draw from its posterior would do. Is the "
            "trace from another model, or from other data?"
        )


def _require_independent_rows(adapter: ModelAdapter, draw: int, row_name: RowName) -> None:
    """Refuse rows that depend on each other. Any two differ in some bit of their positions, so
    changing the rows with each bit set, and then those without, tries every pair."""
    drawn, observed = adapter.fitted(), adapter.observed
    changed = np.abs(observed - 1) if adapter.is_discrete else (observed + observed.mean()) / 2
    bits = np.arange(len(observed)) >> np.arange(len(observed).bit_length())[:, None] & 1
    is_changed = np.vstack([bits == 1, bits == 0])
    logs = drawn.log_density(np.vstack([observed, np.where(is_changed, changed, observed)]), draw)
    if (has_moved := ~is_changed & ~_agree(logs[1:], logs[0])).any():
        raise InputError(
            f"Its density in {row_name(int(has_moved.any(axis=0).argmax()))} changes with the "
            "responses of other rows, as in a random walk or an autoregression. The divergence "
            "compares one row at a time, so the rows must be independent given the parameters. "
            "Make a lagged response a column of the data."
        )


def _support(adapter: ModelAdapter) -> Opened:
    """The bounds that no row and no draw passes."""
    drawn, observed = adapter.fitted(), adapter.observed

    def is_inside(value: float) -> bool:
        values = np.full((1, len(observed)), value)
        return any(np.isfinite(drawn.log_density(values, i)).any() for i in spaced(drawn.count, 2))

    return support(is_inside, observed.min(), observed.max())


def _with_unit_mass(
    drawn: PosteriorDraws, draw: int, bounds: Opened | Floats, row_name: RowName
) -> _Grid:
    """A grid on which each row's mass is one, or else a refusal that a finer grid has confirmed. A
    model of events may have mass past the trials."""
    wider = [] if isinstance(bounds, Opened) else [(np.full(len(bounds), np.inf), _NODES)]
    for tried, size in [(bounds, _NODES), *wider, (bounds, _FINE_NODES)]:
        if not ((grid := _Grid.of(drawn, draw, tried, size)).excess > 0).any():
            return grid
    worst = int(np.nanargmax(grid.excess))
    mass, verb = grid.cumulative[-1, worst], "sums" if grid.is_discrete else "integrates"
    raise InputError(
        f"Its density {verb} to {'over 100' if mass > 100 else f'{mass:.4g}'} in "
        f"{row_name(grid.rows[worst])}, and not to one, so it has no divergence. A weighted, "
        "tempered or censored likelihood does that. So does a logp that leaves out a constant, or "
        "is not minus infinity outside its support."
    )


def _require_faithful_simulator(
    drawn: PosteriorDraws, draw: int, grid: _Grid, scale: Opened
) -> None:
    """Refuse a simulator that strays from its density, by the Dvoretzky-Kiefer-Wolfowitz bound."""
    values = _simulated(drawn, draw, -(-_SIMULATED // len(grid.rows)))[:, grid.rows]
    is_sure = grid.error < 0.02
    chances = grid.chance_below(scale.forward(values), np.random.default_rng(1))[:, is_sure]
    if not (size := chances.size):
        return
    distance = np.abs(np.sort(np.nan_to_num(chances), None) - (np.arange(size) + 0.5) / size).max()
    if distance > np.sqrt(np.log(2 / _FALSE_ALARM) / (2 * size)) + grid.error[is_sure].mean():
        raise InputError(
            "What it simulates does not follow its density: their distribution functions differ "
            f"by {distance:.2f}. Its predictions and its test would be those of another model. "
            "Check that its random= and its logp= take the same parameters."
        )


@np.errstate(all="ignore")
def verify(adapter: ModelAdapter, top: Floats | None, row_name: RowName) -> Opened:
    """Refuse a model that is not a density for each row. Otherwise, give its support.

    For events and counts, `top` is the largest that each row allows.
    """
    drawn, observed = adapter.fitted(), adapter.observed
    draws = spaced(drawn.count, _DRAWS)
    for draw in draws:
        _require_possible_data(adapter, draw, row_name)
        _require_independent_rows(adapter, draw, row_name)
    scale = Opened() if adapter.is_discrete else _support(adapter)
    if observed.min() <= scale.lower or observed.max() >= scale.upper:
        return scale  # a response on the edge has a refusal of its own, as for any candidate
    for draw in draws:
        grid = _with_unit_mass(drawn, draw, scale if top is None else top, row_name)
    _require_faithful_simulator(drawn, draws[-1], grid, scale)
    return scale


@np.errstate(all="ignore")
def has_same_rows(
    adapter: ModelAdapter, other: PosteriorDraws, order: Ints, top: Floats | None
) -> bool:
    """Whether `other` gives each row what the fitted model gives the row that `order` names.

    Trials stay in their places, so where they differ it is the mean of one trial that must agree.
    """
    fitted, observed = adapter.fitted(), adapter.observed
    if top is None or (top == top[0]).all():
        before = fitted.log_density(observed[None], 0)[0, order]
        return bool(_agree(other.log_density(observed[None, order], 0)[0], before).all())
    new = _Grid.of(other, 0, top)
    rows, places = np.unique(order[new.rows], return_inverse=True)
    old = _Grid.of(fitted, 0, top, rows=rows)
    tolerance = 1e-4 + 4 * (old.error[places] + new.error)
    before = (old.mean / top[rows])[places]
    return bool(np.allclose(new.mean / top[new.rows], before, rtol=tolerance, atol=1e-12))


def _trial_orders(rows: pd.DataFrame) -> Iterator[Ints]:
    """A resample, and then single rows repeated, among which no column is constant. Whatever the
    model computes from a whole column, such as its mean or its maximum, changes in one of them."""
    yield np.random.default_rng(0).integers(len(rows), size=len(rows))
    chosen = [0]
    for name in rows:
        differs = (rows[name] != rows[name].iloc[0]).to_numpy()
        if not differs[chosen].any():
            chosen.append(int(differs.argmax()))
    yield from (np.full(len(rows), row) for row in chosen)


def predicts_row_by_row(
    adapter: ModelAdapter, frame: pd.DataFrame, variables: list[str], top: Floats | None
) -> bool:
    """Whether fitted rows, given as new ones and in other company, get their own answers."""
    rows = frame[variables]
    return all(
        has_same_rows(adapter, adapter.moved(frame, rows.iloc[order]), order, top)
        for order in _trial_orders(rows)
    )
