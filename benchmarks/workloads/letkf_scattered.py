"""The LETKF with scattered stations, of which more are near a point than there are members."""

from benchmarks.local_analyses import LocalAnalyses, Setting
from benchmarks.local_problems import SCATTERED

WORKLOAD = LocalAnalyses("scattered", SCATTERED, {"analysis": Setting(least=2.4)}).workload()
