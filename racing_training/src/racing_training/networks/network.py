"""The default detector: a finder of candidates, a refiner of their corners, and a verifier."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from gate_perception import outputs, quads
from gate_perception.pyramid import CROP_SIDE, MID_GREY

_PRESENCE_PRIOR = -5.0  # logit
_OFFSET_UNIT = 0.1  # of an opening's side
_LOG_VARIANCE_RANGE = (-14.0, 0.0)


def _convolution(inputs: int, width: int, kernel: int = 3, stride: int = 1) -> nn.Sequential:
    padding = (kernel - stride + 1) // 2
    return nn.Sequential(
        nn.Conv2d(inputs, width, kernel, stride, padding, bias=False), nn.BatchNorm2d(width)
    )


def _head(inputs: int, hidden: int, width: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, width))


def _channels(images: Tensor) -> Tensor:
    """Standardised bytes (n, h, w, 4) as centred channels (n, 4, h, w)."""
    return (images if images.is_floating_point() else images.float()).permute(0, 3, 1, 2) - MID_GREY


class _Block(nn.Module):
    """A residual block that halves the resolution."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.first = _convolution(inputs, width, stride=2)
        self.second = _convolution(width, width)

    def forward(self, features: Tensor) -> Tensor:
        halved = self.first(features).relu_()
        return torch.relu_(self.second(halved) + halved)


class _Grid(nn.Module):
    """One grid of cells: the trunk's features there, with context from the coarser grid."""

    def __init__(self, inputs: int, coarser: int, width: int) -> None:
        super().__init__()
        self.context = nn.Conv2d(coarser, inputs, 1)
        self.blend = _convolution(inputs, width)
        self.head = nn.Conv2d(width, outputs.CELL_COLUMNS, 1)
        bias = np.zeros(outputs.CELL_COLUMNS, np.float32)
        bias[outputs.PRESENCE], bias[outputs.EDGES] = _PRESENCE_PRIOR, _PRESENCE_PRIOR / 2
        bias[outputs.CORNERS] = np.tile(quads.SQUARE.ravel(), 2)
        self.head.bias = nn.Parameter(torch.from_numpy(bias))
        nn.init.normal_(self.head.weight, std=0.01)

    def forward(self, features: Tensor, coarser: Tensor) -> tuple[Tensor, Tensor]:
        context = functional.interpolate(self.context(coarser), scale_factor=2.0)
        blended = self.blend(features + context).relu_()
        return blended, self.head(blended).flatten(2)


class Finder(nn.Module):
    """Overviews (n, h, w, 4) to rows (n, cells, columns); see `gate_perception.outputs`."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = _convolution(4, 16, kernel=6, stride=4)
        self.blocks = nn.ModuleList(
            [_Block(16, 32), _Block(32, 64), _Block(64, 96), _Block(96, 96)]
        )
        self.grids = nn.ModuleList([_Grid(96, 96, 96), _Grid(64, 96, 64), _Grid(32, 64, 32)])

    def forward(self, overviews: Tensor) -> Tensor:
        levels = [self.stem(_channels(overviews)).relu_()]
        for block in self.blocks:
            levels.append(block(levels[-1]))
        coarser, rows = levels.pop(), []
        for grid in self.grids:
            coarser, cells = grid(levels.pop(), coarser)
            rows.append(cells)
        return torch.cat(rows[::-1], dim=2).transpose(1, 2).float()


class Refiner(nn.Module):
    """Crops (n, side, side, 4) to a logit, corner offsets and the error modes' log variances."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = _convolution(4, 16, kernel=4, stride=2)
        self.blocks = nn.Sequential(_Block(16, 32), _Block(32, 48), _Block(48, 64))
        self.neck = nn.Linear(64 * (CROP_SIDE // 16) ** 2, 160)
        self.presence_head = _head(160, 32, 1)
        self.mean_head = _head(160, 96, 8)
        self.variance_head = _head(160, 48, len(outputs.ERROR_MODES))

    def features(self, crops: Tensor) -> Tensor:
        """What the three heads share."""
        trunk = self.blocks(self.stem(_channels(crops)).relu_())
        return torch.relu(self.neck(trunk.flatten(1))).float()

    def log_variances(self, features: Tensor) -> Tensor:
        """The variance head's output."""
        low, high = _LOG_VARIANCE_RANGE
        return low + (high - low) * torch.sigmoid(self.variance_head(features) / 4)

    def forward(self, crops: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        features = self.features(crops)
        with torch.autocast(crops.device.type, enabled=False):
            offsets = _OFFSET_UNIT * self.mean_head(features).reshape(-1, 4, 2)
            return self.presence_head(features)[:, 0], offsets, self.log_variances(features)


class GateNetwork(nn.Module):
    """The finder and the refiner, which are trained together."""

    def __init__(self) -> None:
        super().__init__()
        self.finder, self.refiner = Finder(), Refiner()


class Verifier(nn.Module):
    """Evidence (n, columns) to logits (n,). Untrained, it adds the finder's and the refiner's."""

    def __init__(self) -> None:
        super().__init__()
        self.hidden = nn.Sequential(_head(outputs.EVIDENCE_COLUMNS, 48, 24), nn.ReLU())
        self.correction = nn.Linear(24, 1)
        nn.init.zeros_(self.correction.weight)
        nn.init.zeros_(self.correction.bias)

    def forward(self, evidence: Tensor) -> Tensor:
        correction: Tensor = self.correction(self.hidden(evidence))[:, 0]
        return outputs.LOGIT_UNIT * (evidence[:, 0] + correction)
