from runs import workspace  # noqa: F401
