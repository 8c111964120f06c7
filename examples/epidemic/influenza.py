import numpy as np

import pardas

BOYS = 763


class School(pardas.Model):
    """Boys catch influenza, spread it, go to bed and recover, each by chance."""

    def advance(self, block, t0, t1, rng, contact, onset, recovery):
        """`block` has a row for each member, and each parameter is a column beside it."""
        block = np.rint(block)  # the first members are drawn as real numbers
        steps = int(np.ceil(4 * (t1 - t0)))
        for dt in [(t1 - t0) / steps] * steps:
            rates = np.hstack([contact * block[:, [1]] / BOYS, onset, recovery])
            moved = rng.binomial(block, 1 - np.exp(-rates * dt))
            block -= moved
            block[:, 1:] += moved[:, :-1]
        return block
