"""The classical design: leads from phase compensation, and gains from the root locus."""

from typing import Annotated

import numpy as np
from pydantic import Field

from psstune.base.errors import InputError
from psstune.optimizers.interface import Options, Population
from psstune.optimizers.scaling import RatioScale
from psstune.optimizers.search import Search


class Conventional(Options):
    """The leads come with the search, in `design`. The gains go up together, and then one at a time."""

    locus_points: Population = 30
    passes: Annotated[int, Field(ge=0, le=100)] = 2

    def __call__(self, search: Search, rng: np.random.Generator) -> None:
        if search.design is None:
            raise InputError("the conventional design needs a power system, not just a function")
        vector, gains = search.design.vector, search.design.gains
        search.expect(1 + self.locus_points * (1 + self.passes * len(gains)))
        objective = search.evaluate(vector)
        scale = RatioScale(search.lower, search.upper)
        sweep = scale.to_vector(np.linspace(scale.lower, scale.upper, self.locus_points))
        factors = np.geomspace(0.1, 30, self.locus_points)[:, None]
        one_by_one = list(np.tile(gains, self.passes)[:, None])
        for swept in [gains, *one_by_one] if len(gains) else ():
            locus = np.tile(vector, (self.locus_points, 1))
            locus[:, swept] = factors * vector[gains] if swept is gains else sweep[:, swept]
            locus = search.clip(locus)
            objectives = search.evaluate(locus)
            if objectives.min() < objective:
                vector, objective = locus[objectives.argmin()], objectives.min()
