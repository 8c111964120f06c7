"""The LETKF with precise data, whose local problems are ill-conditioned."""

from benchmarks.local_analyses import LocalAnalyses, Setting
from benchmarks.local_problems import PRECISE

WORKLOAD = LocalAnalyses("precise", PRECISE, {"analysis": Setting(least=7)}).workload()
