"""`pardas analyse` on smooth members, against the release."""

from benchmarks.member_jobs import Job

WORKLOAD = Job(is_smooth=True).workload
