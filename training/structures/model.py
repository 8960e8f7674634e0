"""The network in torch. brainnorm/head/structures/network.py runs the same on numpy."""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from brainnorm.head.structures.network import LEAST_CHANCE
from brainnorm.space.image import Array

FINE, MIDDLE, COARSE, HIDDEN = 16, 32, 64, 64


class _SparseProduct(torch.autograd.Function):
    """A fixed sparse matrix times learnt weights. Scipy's product is far quicker than torch's."""

    @staticmethod
    def forward(context: Any, matrix: sparse.csr_array, weights: Tensor) -> Tensor:
        context.matrix = matrix
        return torch.from_numpy(matrix @ weights.detach().numpy())

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[None, Tensor]:
        return None, torch.from_numpy(context.matrix.T @ gradient.numpy())


class Model(nn.Module):
    """A U-Net at 2, 4 and 8 mm, and a small perceptron that corrects the atlas at each voxel."""

    def __init__(self, classes: int) -> None:
        super().__init__()

        def convolutions(width: int, count: int) -> nn.ModuleList:
            return nn.ModuleList(nn.Conv3d(width, width, 3, padding=1) for _ in range(count))

        self.embed_fine = nn.Parameter(0.3 * torch.randn(classes, FINE))
        self.embed_middle = nn.Parameter(0.3 * torch.randn(classes, MIDDLE))
        self.stem = nn.Conv3d(2, FINE, 3, padding=1)
        self.fine_in = convolutions(FINE, 1)
        self.to_middle = nn.Conv3d(FINE, MIDDLE, 2, stride=2)
        self.middle_in = convolutions(MIDDLE, 2)
        self.to_coarse = nn.Conv3d(MIDDLE, COARSE, 2, stride=2)
        self.coarse = convolutions(COARSE, 3)
        self.from_coarse = nn.ConvTranspose3d(COARSE, MIDDLE, 2, stride=2)
        self.middle_out = convolutions(MIDDLE, 2)
        self.from_middle = nn.ConvTranspose3d(MIDDLE, FINE, 2, stride=2)
        self.fine_out = convolutions(FINE, 1)
        self.hidden = nn.Linear(FINE + MIDDLE + classes, HIDDEN)
        self.scores = nn.Linear(HIDDEN, classes + 1)
        nn.init.zeros_(self.scores.weight)

    def forward(self, scan: Array, chances: sparse.csr_array, side: Array, chosen: Array) -> Tensor:
        """For the `chosen` voxels of a flattened batch: each class's score, then the side's."""

        def volume(rows: Tensor, shape: tuple[int, ...]) -> Tensor:
            return rows.view(*shape, -1).permute(0, 4, 1, 2, 3)

        def embedded(voxels: sparse.csr_array, weights: Tensor, shape: tuple[int, ...]) -> Tensor:
            return volume(_SparseProduct.apply(voxels, weights), shape)

        def rows(volume: Tensor) -> Tensor:
            return volume.permute(0, 2, 3, 4, 1).flatten(0, 3)

        def through(layers: nn.ModuleList, features: Tensor) -> Tensor:
            for layer in layers:
                features = features + layer(features).relu_()
            return features

        given = np.stack([4 * (scan.ravel().clip(0, 1.6) - 0.7), side], axis=1, dtype=np.float32)
        fine = self.stem(volume(torch.from_numpy(given), scan.shape))
        fine = through(
            self.fine_in, (fine + embedded(chances, self.embed_fine, scan.shape)).relu_()
        )
        halved = np.arange(scan.size).reshape(scan.shape)[:, ::2, ::2, ::2]
        middle = self.to_middle(fine)
        middle = middle + embedded(chances[halved.ravel()], self.embed_middle, halved.shape)
        middle = through(self.middle_in, middle)
        coarse = through(self.coarse, self.to_coarse(middle))
        middle = through(self.middle_out, middle + self.from_coarse(coarse))
        fine = through(self.fine_out, fine + self.from_middle(middle))

        n, i, j, k = np.unravel_index(chosen, scan.shape)
        parents = np.ravel_multi_index((n, i // 2, j // 2, k // 2), halved.shape)
        logs = chances[chosen]
        logs.data = np.log1p(logs.data / np.float32(LEAST_CHANCE))
        features = [
            rows(level).index_select(0, torch.from_numpy(index))
            for level, index in ((fine, chosen), (middle, parents))
        ]
        features.append(torch.from_numpy((0.25 * logs).toarray()))
        hidden = self.hidden(torch.cat(features, dim=1)).relu_()
        prior = sparse.hstack([1.5 * logs, sparse.csr_array(6 * side[chosen, None])], "csr")
        return self.scores(hidden) + torch.from_numpy(prior.toarray())
