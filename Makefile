# Each target builds the environment it needs. To choose the interpreter: make PYTHON=python3.12
.PHONY: demo test test-long test-slurm test-cluster lint docs bench

demo:
	@scripts/setup-portable
	.venv/bin/mpiexec -n 2 .venv/bin/python -m pardas.run examples/river/river.toml -o results/demo/river --overwrite
	.venv/bin/mpiexec -n 2 .venv/bin/python -m pardas.run examples/river/river.toml --set filter.name=none -o results/demo/open-loop --overwrite
	.venv/bin/pardas report results/demo/river --compare results/demo/open-loop

test:
	@scripts/test

test-long:
	@scripts/test-long

test-slurm:
	@scripts/test-slurm

test-cluster:
	@scripts/test-cluster

lint:
	@scripts/setup-portable lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

docs:
	@scripts/setup-portable docs
	NO_MKDOCS_2_WARNING=1 .venv/bin/mkdocs build

bench:
	@scripts/bench
