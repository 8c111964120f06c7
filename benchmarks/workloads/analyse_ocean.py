"""`pardas analyse` on masked and compressed members, against the release."""

from benchmarks.member_jobs import Job

WORKLOAD = Job(is_smooth=True, is_ocean=True, filters=("ETKF",)).workload
