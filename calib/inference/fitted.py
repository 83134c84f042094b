"""The data beside the model's values, with bands."""

import numpy as np
import pandas as pd

from calib.quantiles import median_and_limits
from calib.randomness import stream
from calib.study.study import Study

_MOST_CELLS = 5_000_000  # rows times draws, which bounds memory
_FEWEST_DRAWS = 200  # however many rows there are: five lie beyond each 95% limit


def fitted_table(study: Study, best: np.ndarray, draws: np.ndarray, seed: int) -> pd.DataFrame:
    """`predicted` is the best fit. `lower` and `upper` bound a new observation, noise included, and
    `model_lower` and `model_upper` the model's own value.
    """
    problem = study.problem
    rows = sum(len(series.observations.times) for series in problem.series)
    draws = draws[np.linspace(0, len(draws) - 1, min(len(draws), max(_FEWEST_DRAWS, _MOST_CELLS // rows))).astype(int)]
    at_best = {series.name: (mean, arguments) for series, mean, arguments in problem.evaluate(best)}
    random = stream(seed, "bands")
    tables = []
    for series, mean, arguments in problem.evaluate(draws):
        observations = series.observations
        table = pd.DataFrame({"series": series.name, "time": study.clock.labels(observations.times)})
        table["observed"] = observations.values
        table["predicted"] = series.noise.expected(at_best[series.name][0])[:, 0]
        with np.errstate(all="ignore"):
            table[["lower", "upper"]] = median_and_limits(series.noise.draw(mean, arguments, random))[:, 1:]
        table[["model_lower", "model_upper"]] = median_and_limits(series.noise.expected(mean))[:, 1:]
        table["observed_lower"], table["observed_upper"] = observations.lower, observations.upper
        table["censored"] = observations.censoring_labels
        if series.noise.is_clustered:
            table["cluster"], table["adjusted"] = (
                observations.clusters,
                series.noise.adjusted(*at_best[series.name])[:, 0],
            )
        tables.append(table)
    return pd.concat(tables, ignore_index=True)
