"""Perimeters of a fire that never was. It burns by other rules than the model's."""

import json
from datetime import datetime, timedelta

import numpy as np
import shapely
from shapely.geometry import mapping

KM_IN_DEGREE = 111.2


def write_made_up_fire(path, seed=0, days=9):
    """Near 0° N, 0° E, at sea. The wind turns, some days are calm, and lakes do not burn."""
    rng = np.random.default_rng(seed)
    fire, moment = shapely.Point(0, 0).buffer(1.5), datetime(2030, 7, 1, 18)
    lakes = shapely.union_all(
        shapely.buffer(shapely.points(rng.uniform(-12, 12, (24, 2))), rng.uniform(0.4, 1.4, 24))
    ).difference(fire)
    heading, vigour, features = rng.uniform(0, 2 * np.pi), 0.0, []
    for _ in range(days):
        geometry = mapping(shapely.transform(fire, lambda km: np.round(km / KM_IN_DEGREE, 6)))
        properties = {"time": f"{moment.isoformat()}Z"}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
        hours = int(rng.integers(18, 31))
        moment += timedelta(hours=hours)
        heading, vigour = heading + rng.normal(0, 0.5), 0.7 * vigour + rng.normal(0, 0.4)
        step = 0.2 * np.exp(vigour) * hours / 24 / 6
        wind = 3 * step * np.array([np.cos(heading), np.sin(heading)])
        for _ in range(6):
            carried = shapely.transform(fire, wind.__add__).buffer(step, quad_segs=4)
            fire = fire.union(carried).difference(lakes).simplify(0.005)
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
