"""The network in torch. brainnorm/head/lesions/network.py runs the same on numpy."""

import torch
from torch import Tensor, nn

from brainnorm.head.lesions.network import OVERLAP
from brainnorm.head.lesions.view import PRIORS

FINE, MIDDLE, COARSE = 16, 32, 48


class Model(nn.Module):
    """A U-Net at 4.8, 9.6 and 19.2 mm, which reads and writes cubes of eight nodes."""

    def __init__(self) -> None:
        super().__init__()

        def convolutions(width: int, count: int) -> nn.ModuleList:
            return nn.ModuleList(nn.Conv3d(width, width, 3, padding=1) for _ in range(count))

        self.stem = nn.Conv3d(2, FINE, 2, stride=2)
        self.embed = nn.Conv3d(len(PRIORS), FINE, 1)
        self.fine_in = convolutions(FINE, 2)
        self.to_middle = nn.Conv3d(FINE, MIDDLE, 2, stride=2)
        self.middle_in = convolutions(MIDDLE, 2)
        self.middle_twin = nn.Conv3d(2 * MIDDLE, MIDDLE, 1)
        self.to_coarse = nn.Conv3d(MIDDLE, COARSE, 2, stride=2)
        self.coarse_in = convolutions(COARSE, 1)
        self.coarse_twin = nn.Conv3d(2 * COARSE, COARSE, 1)
        self.coarse_out = convolutions(COARSE, 1)
        self.from_coarse = nn.ConvTranspose3d(COARSE, MIDDLE, 2, stride=2)
        self.middle_out = convolutions(MIDDLE, 2)
        self.from_middle = nn.ConvTranspose3d(MIDDLE, FINE, 2, stride=2)
        self.fine_out = convolutions(FINE, 1)
        self.scores = nn.ConvTranspose3d(FINE, 1, 2, stride=2)
        nn.init.zeros_(self.scores.weight)
        nn.init.constant_(self.scores.bias, -4)

    def forward(self, scan: Tensor, priors: Tensor) -> Tensor:
        """The log odds of a lesion, up to the midline. A head's halves follow each other."""

        def through(layers: nn.ModuleList, features: Tensor) -> Tensor:
            for layer in layers:
                features = features + layer(features).relu_()
            return features

        def compared(layer: nn.Conv3d, features: Tensor) -> Tensor:
            twins = features[torch.arange(len(features)) ^ 1]
            return features + layer(torch.cat([features, twins], dim=1)).relu_()

        fine = through(self.fine_in, self.stem(scan) + self.embed(priors))
        middle = compared(self.middle_twin, through(self.middle_in, self.to_middle(fine)))
        coarse = compared(self.coarse_twin, through(self.coarse_in, self.to_coarse(middle)))
        middle = middle + self.from_coarse(through(self.coarse_out, coarse))
        fine = fine + self.from_middle(through(self.middle_out, middle))
        return self.scores(through(self.fine_out, fine))[:, 0, OVERLAP:]
