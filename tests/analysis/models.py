"""Models as a user would write them."""

import attrs
import numpy as np

from trialsim.analysis import JointPosterior


@attrs.frozen
class Hazards:
    """The README's. It is the conjugate model of `PRIOR`."""

    draws: int = 4000

    def fit(self, data, endpoint, rng):
        os, arms = data[endpoint], len(data.arms)
        events = np.bincount(os.arm, os.event, arms)
        months = np.bincount(os.arm, os.midpoint, arms)
        return JointPosterior.from_draws(
            rng.gamma(1 + events, 1 / (17 + months), (self.draws, arms))
        )


@attrs.frozen
class Rates:
    """That of `FLAT`, by stratum if there are any."""

    draws: int = 4000
    weight: float = 1.0  # of each patient; any other is wrong

    def fit(self, data, endpoint, rng):
        seen, shape = data[endpoint], (len(data.arms), len(data.patients.strata) or 1)
        cell = data.arm * shape[1] + data.stratum
        ones, zeros = (np.bincount(cell, seen.value == x, np.prod(shape)) for x in (1, 0))
        drawn = rng.beta(1 + self.weight * ones, 1 + self.weight * zeros, (self.draws, len(ones)))
        drawn = drawn.reshape(self.draws, *shape)
        drawn = drawn if data.patients.strata else drawn[..., 0]
        return JointPosterior.from_draws(drawn)


@attrs.frozen
class Means:
    """Normal(0, SD 2) on each mean, with a known SD of 1."""

    draws: int = 4000

    def fit(self, data, endpoint, rng):
        seen, arms = data[endpoint], len(data.arms)
        arm, value = seen.arm[seen.read], seen.value[seen.read]
        precision = 0.25 + np.bincount(arm, minlength=arms)
        mean = np.bincount(arm, value, arms) / precision
        return JointPosterior.from_draws(rng.normal(mean, precision**-0.5, (self.draws, arms)))


@attrs.frozen(eq=False)
class Scripted:
    """Gives what `script(data, rng)` does, and keeps the cuts that it saw."""

    script: object
    cuts: list = attrs.field(factory=list)

    def fit(self, data, endpoint, rng):
        self.cuts.append(data)
        return self.script(data, rng)
