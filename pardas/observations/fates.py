"""What may become of an observation. Results count each fate as observations_NAME."""

from collections.abc import Mapping

FATES = {
    "used": "used",
    "missing": "missing",
    "flagged": "left out by keep",
    "untimely": "at other times",
    "outside": "outside the domain",
    "masked": "on masked cells",
    "merged": "merged into others",
    "rejected": "rejected",
}


def in_words(counts: Mapping[str, float], always: tuple[str, ...] = ("used",)) -> str:
    told = (fate for fate in FATES if fate in always or counts.get(fate))
    return ", ".join(f"{counts.get(fate, 0):.0f} {FATES[fate]}" for fate in told)
