import numpy as np
from scipy.linalg import solveh_banded


def flow(state, t0, t1, rng, log_k, spacing=10.0, thickness=2.0, recharge=0.001, pumping=8.0):
    """Steady heads in a confined aquifer between two rivers, by finite volumes, in m and days.

    The rivers, to the west and east, are at 0 m. No water crosses the north or the south.
    A well every 100 m takes `pumping`, in m³ a day.
    """
    resistance = 1 / (thickness * np.exp(log_k))
    east, north = np.zeros((2, *log_k.shape))  # conductances to the next cell
    east[:, :-1] = 2 / (resistance[:, :-1] + resistance[:, 1:])
    north[:-1] = 2 / (resistance[:-1] + resistance[1:])
    river = np.zeros(log_k.shape)
    river[:, [0, -1]] = 2 / resistance[:, [0, -1]]
    inflow = np.full(log_k.shape, recharge * spacing**2)
    apart = round(100 / spacing)
    inflow[::apart, ::apart] -= pumping

    bands = np.zeros((log_k.shape[1] + 1, log_k.size), order="F")
    bands[0] = (river + east + np.roll(east, 1, 1) + north + np.roll(north, 1, 0)).ravel()
    bands[1], bands[-1] = -east.ravel(), -north.ravel()
    head = solveh_banded(bands, inflow.ravel(), lower=True, overwrite_ab=True)
    return {"head": head.reshape(log_k.shape)}
