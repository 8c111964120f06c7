def step(state, t0, t1, rng, forcing, capacity, shape, share, slow_rate, quick_rate):
    """HYMOD, a day at a time: a soil that spills into one slow store and three quick ones."""
    soil, slow, quick = state["soil"], state["slow"], state["quick"].tolist()
    full = capacity / (1 + shape)  # the mean depth of soils that are 0 to `capacity` mm deep
    for rain, pet in zip(forcing["rain"].tolist(), forcing["pet"].tolist(), strict=True):
        level = capacity * (1 - max(1 - soil / full, 0) ** (1 / (1 + shape)))
        wetted = full * (1 - max(1 - (level + rain) / capacity, 0) ** (1 + shape))
        runoff = max(soil + rain - wetted, 0)
        soil = wetted * max(1 - pet / full, 0)
        slow += (1 - share) * runoff
        base, flow = slow_rate * slow, share * runoff
        slow -= base
        for k in range(3):
            quick[k] += flow
            flow = quick_rate * quick[k]
            quick[k] -= flow
    discharge = (base + flow) * 1.783e6 / 86400  # from mm a day on 1.783 km² to l/s
    return {"soil": soil, "slow": slow, "quick": quick, "discharge": discharge}
