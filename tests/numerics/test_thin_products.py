"""Both ways of multiplying a few rows, whichever one this processor would take."""

import numpy as np
import pytest

from bayes_psmi.numerics import thin_products


@pytest.mark.parametrize("copies", [False, True])
@pytest.mark.parametrize("rows", [1, 2, 6, 7])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_thin_product_is_the_sum_of_products(monkeypatch, copies, rows, order):
    monkeypatch.setattr(thin_products, "_always_copies", lambda: copies)
    rng = np.random.default_rng(rows)
    few, matrix = rng.normal(size=(rows, 9)), np.array(rng.normal(size=(9, 700)), order=order)
    assert thin_products.is_by_row(rows, matrix.size) == (copies and rows in (2, 6))
    expected = (few[:, :, None] * matrix).sum(axis=1)
    np.testing.assert_allclose(thin_products.thin_product(few, matrix), expected, atol=1e-12)
