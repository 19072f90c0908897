"""The flexible reference's parts, each against an independent value."""

from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, optimize, stats
from scipy.special import digamma, softmax

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.fields import SIZES, Fields
from dprob_mcmc.reference.flexible import components, noise
from dprob_mcmc.reference.flexible.draw import shortfalls
from dprob_mcmc.reference.flexible.field_moves import Field, rotated
from dprob_mcmc.reference.flexible.joint_move import move_jointly
from dprob_mcmc.reference.flexible.likelihood import log_likelihood, slopes
from dprob_mcmc.reference.flexible.model import add_variables
from dprob_mcmc.reference.flexible.sampler import FlexibleTarget
from dprob_mcmc.reference.flexible.setup import Setup
from dprob_mcmc.responses.continuous import ContinuousResponse
from dprob_mcmc.sampling.coordinates import Coordinates
from dprob_mcmc.sampling.hamiltonian import Walker
from dprob_mcmc.sampling.modes import Mode
from dprob_mcmc.sampling.priors import Gamma, Priors


def distances(trace, expected):
    """In standard errors, from the means of 40 batches."""
    batches = np.reshape(trace, (40, -1, len(expected))).mean(axis=1)
    return (batches.mean(axis=0) - expected) / stats.sem(batches)


@pytest.mark.parametrize(("draws", "trajectories"), [(24_000, 0), (6000, 1)])
def test_sweeps_and_fresh_data_in_turn_leave_the_prior_as_it_is(draws, trajectories):
    """Geweke's test (2004). A wrong ratio in any update pulls some mean off its prior's."""
    rng, rows, count = np.random.default_rng(0), 10, components.COUNT
    x = np.linspace(0, 1, rows)[:, None]
    fields = Fields(Data(x, np.zeros(1, bool), ContinuousResponse.of(x[:, 0]), "constant"))
    basis, chances, widths = rotated(fields)[0], fields.chances(1), np.resize([0, 0.5, 4], rows)
    # The largest sizes make excursions that are longer than a batch, which would spoil its error.
    chances = softmax(np.log(chances) - 50 * (SIZES > 1.5))
    spread, tilt = (
        Field(np.zeros(2, int), np.zeros(len(fields.owners)), np.zeros(rows), np.log(chances))
        for _ in range(2)
    )
    tilts, intercept = components.tilts_at(41), np.linspace(0.3, 2, rows)
    parts, typical, trace = components.Components(*np.ones((4, count))), 1.0, []
    for _ in range(draws):
        levels = np.clip(np.round(tilt.values * 8), -20, 20)
        weights = parts.mass * np.exp(np.outer(np.tanh(levels / 8), parts.lean))
        weights /= weights.sum(axis=1, keepdims=True)
        k = (weights.cumsum(axis=1)[:, :-1] < rng.random((rows, 1))).sum(axis=1)
        errors = rng.normal(parts.location[k] - weights @ parts.location, parts.variance[k] ** 0.5)
        residual, rounding = np.exp(spread.values) * errors, widths * rng.uniform(-0.5, 0.5, rows)
        state, mixture = (basis, spread, tilt), (tilts, parts, typical, rng)
        for _ in range(trajectories):
            move_jointly(residual, *state, *mixture)
        by_row = residual, rounding, widths, intercept
        typical, *_ = noise.sweep(2, *by_row, *state, np.arange(2), *mixture)
        top = parts.mass.argmax()
        trace.append(
            [
                *(
                    value
                    for f in (spread, tilt)
                    for value in (*SIZES[f.sizes], *f.standard[:2] ** 2)
                ),
                ((parts.mass / parts.mass.sum()) ** 2).sum(),
                parts.lean[top] ** 2,
                parts.location[top] ** 2,
                typical / parts.variance[top],
                np.log(typical),
                np.mean((rounding[1::3] / 0.5) ** 2 + (rounding[2::3] / 4) ** 2),
            ]
        )
    of_a_field = [chances @ SIZES] * 2 + [1, 1]
    expected = [*of_a_field * 2, (1 + 1 / count) / 2, 9, 1, 2, digamma(1), 1 / 6]
    assert np.abs(distances(trace, expected)).max() < 4  # 14 t values, so 1 chance in 250
    rebuilt = fields.coefficients(spread.sizes, spread.standard) @ basis.columns
    np.testing.assert_allclose(spread.values, rebuilt, atol=1e-9)


def test_the_summed_likelihood_and_its_slopes_are_those_of_the_mixture():
    rng = np.random.default_rng(0)
    tilts, levels = components.tilts_at(41), rng.integers(41, size=300)
    position, scaled = rng.normal(0, 0.7, 40), rng.normal(size=300)

    def literal(values):
        log_mass, lean, location, log_variance = values[:40].reshape(4, 10)
        residual, tilt = values[40:].reshape(2, -1, 1)
        weights = softmax(log_mass + tilt * lean, axis=1)
        centres = location - (weights @ location)[:, None]
        densities = weights * stats.norm.pdf(residual, centres, np.exp(log_variance / 2))
        return np.log(densities.sum(axis=1) * np.sqrt(2 * np.pi)).sum()

    whole = np.concatenate([position, scaled, tilts[levels]])
    log_mass, lean, location, log_variance = position.reshape(4, 10)
    parts = components.Components(np.exp(log_mass), lean, location, np.exp(log_variance))
    found = log_likelihood(scaled, levels, *components.tables(parts, tilts), parts.variance)
    assert found == pytest.approx(literal(whole), rel=1e-12)
    found = np.concatenate(slopes(np.float32(scaled), np.float32(tilts[levels]), position))
    # Single precision, through five squarings and a sum over 300 rows.
    np.testing.assert_allclose(found, optimize.approx_fprime(whole, literal, 1e-7), atol=2e-3)


def test_many_rows_do_not_pin_the_components_down():
    """Two halves of a normal can trade mass freely. Sweeps alone move it by about 1/sqrt(n)."""
    rng, rows = np.random.default_rng(0), 10_000
    x = np.linspace(0, 1, rows)[:, None]
    fields = Fields(Data(x, np.zeros(1, bool), ContinuousResponse.of(x[:, 0]), "constant"))
    empty = Field(np.zeros(2, int), np.zeros(len(fields.owners)), np.zeros(rows), np.zeros(12))
    mass = np.append([1.0, 1.0], np.full(8, 1e-12))
    parts = components.Components(mass, np.zeros(10), np.zeros(10), np.ones(10))
    residual, basis, logs = rng.normal(size=rows), rotated(fields)[0], []
    for _ in range(60):
        move_jointly(residual, basis, empty, empty, np.zeros(1), parts, 1.0, rng)
        logs.append(np.log(parts.mass[0] / parts.mass[1]))
    assert np.diff(logs).std() > 5 * np.sqrt(8 / rows)  # five times a sweep's own step


@pytest.mark.parametrize("kind", ["move", "jump"])
def test_the_walker_samples_its_target_in_poor_coordinates(kind):
    def log_gamma(shape, point):
        return (shape * point - np.exp(point)).sum(), shape - np.exp(point)

    mode = Mode(np.log([4.0, 4.0]), np.array([[0.25, 0.1], [0.1, 0.25]]), 0.0)
    walker = Walker(Coordinates.around(partial(log_gamma, 4), mode), np.zeros(2))
    rng, trace = np.random.default_rng(0), []
    for _ in range(3000):
        density = partial(log_gamma, 2)
        is_jump = kind == "jump"
        walker = walker.jump(density, [0.3, 0.7], rng) if is_jump else walker.move(density, rng)[0]
        trace.append([*walker.point, *np.exp(walker.point)])
    assert np.abs(distances(trace, [digamma(2)] * 2 + [2, 2])).max() < 4


@pytest.mark.parametrize("seed", range(4))
def test_a_mixtures_entropy_agrees_with_adaptive_quadrature(seed):
    rng = np.random.default_rng(seed)
    weights, centres, variances = (
        rng.dirichlet([0.5] * 4),
        rng.normal(0, 2, 4),
        rng.lognormal(0, 2, 4),
    )
    centres -= weights @ centres
    blurs = np.array([0, 0.01, 0.7])
    found = shortfalls(weights[None], centres[None], variances, np.zeros(3, int), blurs)
    for blur, value in zip(blurs, found, strict=True):
        sds = np.sqrt(variances + blur)

        def integrand(y, sds=sds):
            density = weights @ stats.norm.pdf(y, centres, sds) + 1e-300
            return -density * np.log(density)

        breaks = np.sort(np.outer([-9, -2, 2, 9], sds) + centres, axis=None)
        exact = integrate.quad(integrand, breaks[0], breaks[-1], points=breaks, limit=200)[0]
        normal = np.log(2 * np.pi * np.e * weights @ (centres**2 + sds**2)) / 2
        # Between amounts of blur it is interpolated, with an error of up to 0.3^2 / 64.
        assert value == pytest.approx(normal - exact, abs=1.5e-3 if blur else 1e-4)


def test_whole_draws_and_fresh_data_in_turn_keep_the_priors_of_the_pymc_model():
    """Geweke's test of the whole sampler, with the process and its hyperparameters."""
    rng, rows = np.random.default_rng(0), 6
    x = np.linspace(0, 1, rows)[:, None]
    data = Data(x, np.zeros(1, bool), ContinuousResponse.of(rng.normal(size=rows)), "constant")
    data = replace(data, labels={"x": ()})
    setup, priors = Setup(data, 1.0, None, [0, 1]), Priors(Gamma(4.0, 8.0), Gamma(4.0, 4.0))
    modes = [Mode(np.log(point), np.eye(2) / 4, 0.0) for point in ([0.5, 1.0], [0.3, 1.4])]
    around = Coordinates.around(lambda at: priors.value_and_gradient(at), modes[0])
    target = FlexibleTarget(setup, priors, modes, around)
    sampler = target.start(0, rng)

    def summary(v):
        shares = v["mass"] / v["mass"].sum()
        return [
            *np.log([v["bandwidth"][0], v["scale"], v["typical_variance"], v["variance"][0]]),
            *(shares @ shares, v["lean"][0] ** 2, v["location"][0] ** 2),
            *(SIZES[v[f"{name}_size"]].mean() for name in ("spread", "tilt")),
            *(v[f"{name}_effect"][0] ** 2 for name in ("spread", "tilt")),
        ]

    def field(v, name):
        return setup.fields.basis @ (
            SIZES[v[f"{name}_size"]][setup.fields.owners] * v[f"{name}_effect"]
        )

    trace = []
    for _ in range(3000):
        v = sampler.values(target)
        levels = np.clip(np.round(field(v, "tilt") * 8), -20, 20)
        weights = v["mass"] * np.exp(np.outer(np.tanh(levels / 8), v["lean"]))
        weights /= weights.sum(axis=1, keepdims=True)
        k = (weights.cumsum(axis=1)[:, :-1] < rng.random((rows, 1))).sum(axis=1)
        errors = rng.normal(v["location"][k] - weights @ v["location"], v["variance"][k] ** 0.5)
        mean = setup.mean(v["trend"], v["process"])
        setup.response[:] = mean + np.exp(field(v, "spread")) * errors
        sampler.advance(target, None)
        trace.append([*summary(v), np.mean((v["process"] / v["scale"]) ** 2)])
    with pm.Model() as model:
        add_variables(setup, priors)
    proper = [rv for rv in model.free_RVs if rv.name not in ("trend", "process")]
    draws = pm.draw(proper, 3000, random_seed=0, mode="FAST_COMPILE")
    names = [rv.name for rv in proper]
    prior = np.array(
        [summary(dict(zip(names, one, strict=True))) for one in zip(*draws, strict=True)]
    )
    batches = np.reshape(trace, (30, 100, -1)).mean(axis=1)
    errors = np.hypot(stats.sem(batches), [*stats.sem(prior), 0])
    gaps = (batches.mean(axis=0) - [*prior.mean(axis=0), 1]) / errors
    assert np.abs(gaps).max() < 4, gaps  # 12 t values, so 1 chance in 200
