"""The network in torch. brainnorm/head/structures/network.py runs the same on numpy."""

import torch
from torch import Tensor, nn
from torch.nn import functional

FINE, MIDDLE, COARSE, HIDDEN = 16, 32, 64, 64
LEAST_CHANCE = 0.01


class Model(nn.Module):
    """A U-Net at 2, 4 and 8 mm, and a small perceptron that corrects the atlas at each voxel."""

    def __init__(self, classes: int) -> None:
        super().__init__()

        def convolutions(width: int, count: int) -> nn.ModuleList:
            return nn.ModuleList(nn.Conv3d(width, width, 3, padding=1) for _ in range(count))

        self.embed_fine = nn.Linear(classes, 6, bias=False)
        self.embed_middle = nn.Linear(classes, MIDDLE, bias=False)
        self.stem = nn.Conv3d(8, FINE, 3, padding=1)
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
        nn.init.normal_(self.embed_fine.weight, std=0.6)
        nn.init.normal_(self.embed_middle.weight, std=0.3)
        nn.init.zeros_(self.scores.weight)

    def forward(self, scan: Tensor, chances: Tensor, side: Tensor, chosen: Tensor) -> Tensor:
        """For the `chosen` voxels of a flattened batch: each class's score, then the side's."""

        def volume(rows: Tensor) -> Tensor:
            return rows.permute(0, 4, 1, 2, 3)

        def rows(volume: Tensor) -> Tensor:
            return volume.permute(0, 2, 3, 4, 1).flatten(0, 3)

        def through(layers: nn.ModuleList, features: Tensor) -> Tensor:
            for layer in layers:
                features = features + layer(features).relu_()
            return features

        atlas = chances.view(*scan.shape, -1)
        given = [4 * (scan.clamp(-0.3, 1.6) - 0.7)[..., None], side.view(*scan.shape, 1)]
        fine = self.stem(volume(torch.cat([*given, self.embed_fine(atlas)], dim=-1))).relu_()
        fine = through(self.fine_in, fine)
        middle = self.to_middle(fine) + volume(self.embed_middle(atlas[:, ::2, ::2, ::2]))
        middle = through(self.middle_in, middle)
        coarse = through(self.coarse, self.to_coarse(middle))
        middle = through(self.middle_out, middle + self.from_coarse(coarse))
        fine = through(self.fine_out, fine + self.from_middle(middle))

        n, i, j, k = torch.unravel_index(chosen, scan.shape)
        _, _, across, along, up = middle.shape
        parents = ((n * across + i // 2) * along + j // 2) * up + k // 2
        logs = torch.log1p(chances[chosen] / LEAST_CHANCE)
        features = [rows(fine).index_select(0, chosen), rows(middle).index_select(0, parents)]
        hidden = functional.relu(self.hidden(torch.cat([*features, logs / 4], dim=1)))
        return self.scores(hidden) + torch.cat([1.5 * logs, 6 * side[chosen, None]], dim=1)
