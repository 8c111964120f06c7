"""The LETKF on deep columns, where one transform serves many entries."""

from benchmarks.local_analyses import LocalAnalyses, Setting
from benchmarks.local_problems import COLUMN_SETTINGS, COLUMNS

SETTINGS = {
    "analysis": Setting(least=1.3),
    "stride 3": Setting(2.3, COLUMN_SETTINGS["stride 3"]),
    "vertical radius 8": Setting(None, COLUMN_SETTINGS["vertical radius 8"]),
}

WORKLOAD = LocalAnalyses("columns", COLUMNS, SETTINGS).workload()
