from contextlib import contextmanager

from tests.brokers import free_port
from tests.processes import fetch, start, wait_until


@contextmanager
def serving(*arguments, **options):
    port = free_port()
    process = start("serve", *arguments, "--port", port, **options)
    process.port, process.url = port, f"http://127.0.0.1:{port}/"
    try:
        wait_until(lambda: fetch(port, "/api/status"), process)
        yield process
    finally:
        process.kill()
        process.communicate()
