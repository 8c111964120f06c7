"""What every driver owes, be it today's or a release's."""

from launch import launch


def is_script(source):
    return 'if __name__ == "__main__":' in source


def assert_prints_figures_and_draws(driver, folder, **options):
    job = launch(driver, "--quick", "-o", folder, cwd=folder, timeout=280, **options)
    assert job.returncode == 0, job.stderr
    assert "nan" not in job.stdout.split()
    assert [path for path in folder.glob("*.png") if path.stat().st_size > 10_000]
    return job.stdout
