import pytest

from rota_host.image.stock import MissingStockImage, find_stock_image


@pytest.fixture(scope="session")
def stock_image():
    """The path of the stock MicroPython UF2. Tests never download it."""
    try:
        return find_stock_image()
    except MissingStockImage as error:
        pytest.skip(str(error))
