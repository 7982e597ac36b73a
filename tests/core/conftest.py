import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="package")
def one_blas_thread():
    """The oracle multiplies many small matrices, which threads only slow down."""
    with threadpool_limits(1):
        yield
