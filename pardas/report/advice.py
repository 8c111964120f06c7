"""What to try, in keys that this experiment can use."""

from pardas.report.digest import Digest


def _model_errors(run: Digest, only_given: bool = False) -> list[str]:
    settings = run.settings
    named = settings.get("variables", {})
    keys = [f"variables.{name}.noise_std" for name, own in named.items() if own.get("noise_std")]
    keys = ["noise_std in [variables]"] if len(keys) > 2 else keys
    keys += ["model.noise_std"] * ("noise_std" in settings.get("model", {}))
    keys += ["forcing.noise"] * bool(settings.get("forcing", {}).get("noise"))
    if keys or only_given:
        return keys
    return ["noise_std in [variables]"] * bool(named) + ["forcing.noise"] * ("forcing" in settings)


def _more_noise(run: Digest) -> str:
    keys = _model_errors(run)
    return f"more noise in the model ({', '.join(keys)})" if keys else "more noise in the model"


def _data_errors(run: Digest, is_wider: bool) -> list[str]:
    larger, smaller = ("larger", "smaller") if is_wider else ("smaller", "larger")
    steps = []
    for keys in run.sources:
        if keys.get("likelihood") == "poisson":
            steps += ['observations.likelihood = "negative-binomial" with a dispersion'] * is_wider
        elif keys.get("likelihood") == "negative-binomial":
            steps.append(f"a {smaller} observations.dispersion")
        elif "error_std" in keys:
            steps.append(f"a {larger} observations.error_std")
        else:
            steps.append(f"{larger} errors in the observations' file")
    return list(dict.fromkeys(steps))


def _sentence(steps: list[str]) -> str:
    return f"Try {', or '.join(steps)}." if steps else ""


def wider(run: Digest) -> str:
    arguments, steps = run.settings["filter"], []
    if isinstance(arguments.get("inflation"), int | float) and run.done > 1:
        steps.append("a larger filter.inflation")
    if "resample_below" in arguments and "jitter" in arguments:
        steps.append("a larger filter.jitter")
    if run.done > 1:
        steps.append(_more_noise(run))
    steps.append("more members")
    is_large = any(one.stored.size > run.members for one in run.variables)
    if "radius" in arguments:
        steps.append("a smaller filter.radius")
    elif arguments["name"] != "morphing-enkf" and is_large:
        steps.append('the filter "letkf"')
    # A twin's data have just the errors that it states.
    return _sentence(steps + _data_errors(run, True) * ("twin" not in run.settings))


def narrower(run: Digest) -> str:
    steps = _data_errors(run, False) * ("twin" not in run.settings)
    steps += [f"less {key}" for key in _model_errors(run, only_given=True)]
    inflation = run.settings["filter"].get("inflation")
    if isinstance(inflation, int | float) and inflation > 1:
        steps.append("a smaller filter.inflation")
    return _sentence(steps or ["a narrower start"])


def unfrozen(run: Digest) -> str:
    start = "std in [variables]" if "variables" in run.settings else "ensemble.std"
    if "file" in run.settings["ensemble"]:
        start = "the members of ensemble.file"
    steps = [_more_noise(run)] * ("model" in run.settings) + [f"more spread at the start ({start})"]
    return _sentence(steps + ["filter.jitter"] * ("jitter" in run.settings["filter"]))
