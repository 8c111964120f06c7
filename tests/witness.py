"""A quick program whose restart file holds its whole history: witness.py INPUT OUTPUT T0 T1 SEED.

It needs no library, as a netCDF-3 file ends in its last variables' big-endian values: the
state `x`, and unanalysed `founder`, `clock`, `steps`, and `chain`, a checksum of all its inputs.
"""

import struct
import sys
import zlib

CELLS, OTHERS = 4, ("founder", "clock", "steps", "chain")
COMMAND = [sys.executable, "-I", "-S", __file__, "{input}", "{output}", "{t0}", "{t1}", "{seed}"]
TAIL = struct.Struct(f">{CELLS + len(OTHERS)}d")


def step(x, founder, clock, steps, chain, t0, t1, seed):
    if clock != t0:
        raise SystemExit(f"the restart is for time {clock}, not {t0}")
    # The past acts on the state, so results differ if any of it is lost or mixed up.
    chain = zlib.crc32(struct.pack(">3d", founder, steps, seed), int(chain))
    x = [0.9 * value + (chain >> 8 * at & 255) / 255 - 0.5 for at, value in enumerate(x)]
    return [*x, founder, t1, steps + 1, chain]


def save_members(folder, count):
    import numpy as np
    from members import save

    for member, x in enumerate(np.random.default_rng(0).normal(size=(count, CELLS))):
        others = {name: ("", float(member * (name == "founder")), {}) for name in OTHERS}
        ballast = {"ballast": ("item", np.random.default_rng(member).random(999, "f4"), {})}
        save(folder / f"m{member}.nc", "NETCDF3_CLASSIC", **ballast, x=("cell", x, {}), **others)


if __name__ == "__main__":
    with open(sys.argv[1], "rb") as file:
        content = file.read()
    given = TAIL.unpack(content[-TAIL.size :])
    result = step(given[:CELLS], *given[CELLS:], *map(float, sys.argv[3:6]))
    with open(sys.argv[2], "wb") as file:
        file.write(content[: -TAIL.size] + TAIL.pack(*result))
