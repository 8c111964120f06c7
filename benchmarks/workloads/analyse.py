"""`pardas analyse` on members of white noise, against the release."""

from benchmarks.member_jobs import Job

WORKLOAD = Job().workload
