"""The paper's network: a DroNet trunk (Loquercio et al. 2018), and MLPs for mean and variance."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from gate_perception.dronet import LENS
from gate_perception.pyramid import MID_GREY
from gate_perception.weights_file import read_weights, write_weights
from racing_training.networks.export import from_graph, to_graph
from racing_training.networks.network import Finder

STRIDE = 32  # px between the cells of the trunk's output
GRID = (math.ceil(LENS.height / STRIDE), math.ceil(LENS.width / STRIDE))
FEATURES = 96  # of a cell
_STEM_WIDTH = 16
_USUAL_POSE = torch.tensor([1.2, math.pi / 2, 0.0, 0.0])  # log r, θ, ψ, φ
_LOG_VARIANCE_RANGE = (-11.0, 2.0)


class _Block(nn.Module):
    """DroNet's residual block, which halves the resolution."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.first_norm, self.second_norm = nn.BatchNorm2d(inputs), nn.BatchNorm2d(width)
        self.first = nn.Conv2d(inputs, width, 3, 2, 1, bias=False)
        self.second = nn.Conv2d(width, width, 3, 1, 1)
        self.shortcut = nn.Conv2d(inputs, width, 1, 2, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        halved = self.first(self.first_norm(features).relu_())
        result: Tensor = self.second(self.second_norm(halved).relu_()) + self.shortcut(features)
        return result


class Trunk(nn.Module):
    """Standardised images (n, h, w, 3) to features (n, rows, columns, `FEATURES`)."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Conv2d(3, _STEM_WIDTH, 5, 2, 2, bias=False)
        self.blocks = nn.Sequential(_Block(_STEM_WIDTH, 32), _Block(32, 64), _Block(64, FEATURES))

    def pooled(self, images: Tensor) -> Tensor:
        """The first block's input."""
        channels = images.float().sub_(MID_GREY).div_(MID_GREY).permute(0, 3, 1, 2)
        return functional.max_pool2d(self.stem(channels), 3, 2, 1)

    def forward(self, images: Tensor) -> Tensor:
        return torch.relu(self.blocks(self.pooled(images))).permute(0, 2, 3, 1)

    @torch.no_grad()
    def copy_finder(self, finder: Finder, images: Tensor) -> None:
        """Starts from the filters of the default detector's finder, whose blocks are as wide.

        This saves most of the training. ``images`` give the statistics for the normalisations.
        """
        stem: Any = finder.stem[0]
        stem_norm: Any = finder.stem[1]
        signs = stem_norm.weight.sign()[:, None, None, None]
        kernels = functional.avg_pool2d(stem.weight[:, :3] * signs, 2, 1)
        self.stem.weight.copy_(kernels)
        features = self.train().pooled(images)
        scale, shift = stem_norm.weight.abs(), stem_norm.bias
        pairs: list[tuple[Any, Any]] = list(zip(self.blocks, finder.blocks))
        for block, model in pairs:
            block.first_norm.weight.copy_(scale)
            block.first_norm.bias.copy_(shift)
            block.first.load_state_dict(model.first[0].state_dict())
            block.second_norm.load_state_dict(model.first[1].state_dict())
            block.second.load_state_dict(
                nn.utils.fuse_conv_bn_eval(*model.second.eval()).state_dict()
            )
            block.second.weight[:, :, 1, 1] += torch.eye(block.second.out_channels)  # its skip
            block.shortcut.weight.zero_()
            features = block(features)
            scale, shift = features.std(dim=(0, 2, 3)), features.mean(dim=(0, 2, 3))


class Head(nn.Module):
    """An MLP from the trunk's features to four numbers. The cells share its first layer."""

    def __init__(self, per_cell: int, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            *(nn.Linear(FEATURES, per_cell), nn.ReLU(), nn.Flatten()),
            *(nn.Linear(per_cell * math.prod(GRID), width), nn.ReLU()),
            *(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 4)),
        )

    def forward(self, features: Tensor) -> Tensor:
        outputs: Tensor = self.layers(features)
        return outputs


class Dronet(nn.Module):
    """Images to the mean and variance of (r, θ, ψ, φ); see `gate_perception.dronet`."""

    def __init__(self) -> None:
        super().__init__()
        self.trunk, self.mean_head, self.variance_head = Trunk(), Head(12, 256), Head(8, 96)

    def means(self, features: Tensor) -> Tensor:
        """Of (log r, θ, ψ, φ). The logarithm makes a near gate's range count as a far one's."""
        means: Tensor = self.mean_head(features) + _USUAL_POSE
        return means

    def log_variances(self, features: Tensor) -> Tensor:
        """Of the same four."""
        low, high = _LOG_VARIANCE_RANGE
        return low + (high - low) * torch.sigmoid(self.variance_head(features) / 2)

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        features = self.trunk(images)
        means, variances = self.means(features), self.log_variances(features).exp()
        distance = means[:, :1].exp()
        return (
            torch.cat([distance, means[:, 1:]], dim=1),
            torch.cat([distance**2 * variances[:, :1], variances[:, 1:]], dim=1),
        )


def save_dronet(network: Dronet, path: Path) -> None:
    """Writes weights to fly with."""
    images = torch.zeros((1, LENS.height, LENS.width, 3), dtype=torch.uint8)
    write_weights(path, {"dronet": to_graph(network, "images", images, {})})


def load_dronet(path: Path) -> Dronet:
    """The inverse of `save_dronet`."""
    network = Dronet()
    from_graph(network, read_weights(path, ("dronet",))["dronet"], path)
    return network.eval()
