"""Related rows for the tests, and their covariances written out in full."""

import numpy as np
import pandas as pd
from scipy.special import expit


def panel(groups=12, size=6, seed=0, sd=1.0):
    """Unequal groups with uneven and repeated times, a crossed factor, and a few places."""
    rng = np.random.default_rng(seed)
    rows = groups * size
    g = np.append(np.arange(2 * groups) // 2, rng.integers(groups, size=rows - 2 * groups))
    places = rng.uniform(size=(11, 2))[rng.integers(11, size=rows)]
    data = pd.DataFrame({"g": [f"g{code:02}" for code in g], "h": rng.integers(4, size=rows)})
    data["day"], data["x"] = rng.integers(12, size=rows) ** 1.5, rng.normal(3, 2, rows)
    data[["east", "north"]], data["w"] = places, rng.uniform(0.5, 3, rows)
    data["z"] = rng.normal(size=groups)[g]
    eta = 0.3 * (data["x"] - 3) + sd * rng.normal(size=groups)[g]
    return data.assign(
        y=5 + eta + rng.normal(size=rows),
        count=rng.poisson(np.exp(1 + 0.6 * eta)),
        event=rng.binomial(1, expit(eta)),
    )


def series(rows=100, correlation=0.7, seed=0):
    rng = np.random.default_rng(seed)
    day, x = np.arange(rows), rng.normal(size=rows)
    noise = np.linalg.cholesky(correlation ** np.abs(day[:, None] - day)) @ rng.normal(size=rows)
    return pd.DataFrame({"day": day, "x": x, "y": 2 + 0.5 * x + noise})


def same(column):
    return np.equal.outer(*[np.asarray(column)] * 2)


def written_out(data, estimates, weights=1.0):
    """The covariance that a table of estimates describes, for any of the panel's structures."""
    get, matrix = estimates.get, np.zeros((len(data),) * 2)
    level, slope = get("sd(Intercept | g)", 0), get("sd(x | g)", 0)
    both = level * slope * get("cor(Intercept, x | g)", 0)
    design = np.column_stack([np.ones(len(data)), data["x"]])
    matrix += (
        same(data["g"]) * (design @ [[level**2, both], [both, slope**2]] @ design.T) if level else 0
    )
    if sd := get("sd(Intercept | h)"):
        matrix += sd**2 * same(data["h"])
    if sd := get("sd(along day)"):
        apart = np.abs(np.subtract.outer(*[data["day"].to_numpy(float)] * 2))
        matrix += (
            sd**2 * np.exp(-apart / get("range(along day)")) * (same(data["g"]) if level else 1)
        )
    if sd := get("sd(over space)"):
        places = data[["east", "north"]].to_numpy()
        apart = np.linalg.norm(places[:, None] - places, axis=-1)
        matrix += sd**2 * np.exp(-apart / get("range(over space)"))
    return matrix + np.eye(len(data)) * get("sd(independent noise)", 0) ** 2 / np.asarray(weights)


STRUCTURES = {
    "intercepts": (" + (1 | g)", {}),
    "slopes": (" + (x | g)", {}),
    "crossed": (" + (1 | g) + (1 | h)", {}),
    "series": ("", {"time": "day"}),
    "many series": (" + (x | g)", {"time": "day"}),
    "places": ("", {"space": ("east", "north")}),
    "everything": (" + (1 | g) + (1 | h)", {"time": "day", "space": ("east", "north")}),
}
