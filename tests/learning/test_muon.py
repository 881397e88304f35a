import pytest
import torch

from opfcore.learning.muon import _orthogonalised


@pytest.mark.parametrize("shape", [(32, 20), (32, 32), (200, 32), (32, 200)])
def test_singular_values_become_about_one_and_the_directions_stay(shape):
    random = torch.Generator().manual_seed(0)
    left, _, right = torch.linalg.svd(torch.randn(shape, generator=random), full_matrices=False)
    matrix = left * torch.logspace(0, -1.5, min(shape)) @ right
    core = left.T @ _orthogonalised(matrix) @ right.T
    assert 0.6 < core.diagonal().min() <= core.diagonal().max() < 1.25
    assert (core - core.diagonal().diag()).abs().max() < 0.1  # as bfloat16 allows
