import pytest

import fmu_observers as fo

SOURCES = {
    "cart": """model Cart
      input Real u(start = 0);
      parameter Real gain = 1;
      Real x[2](each start = 0, each fixed = true);
      Real power = u*x[2];
    equation
      der(x[1]) = x[2];
      der(x[2]) = gain*u;
    end Cart;""",
    "fishery": """model Fishery
      input Real effort(start = 0, min = 0, max = 2);
      parameter Real growth = 1;
      Real stock(start = 0.9, fixed = true, min = 0, nominal = 1);
    equation
      der(stock) = growth*stock*(1 - stock) - effort*stock;
    end Fishery;""",
}


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("optimal")
    for name, source in SOURCES.items():
        (folder / f"{name}.mo").write_text(source)
    return folder


@pytest.fixture(scope="module")
def cart(folder):
    with fo.load(folder / "cart.mo") as model:
        yield model


@pytest.fixture(scope="module")
def fishery(folder):
    with fo.load(folder / "fishery.mo") as model:
        yield model


@pytest.fixture(scope="module")
def batch():
    with fo.load("batch-reactor") as model:
        yield model


@pytest.fixture(scope="module")
def shuttle():
    with fo.load("shuttle") as model:
        yield model
