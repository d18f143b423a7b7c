"""Between the torch networks and weights files."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import Sequence

import onnx
import torch
from torch import Tensor, nn

from gate_perception import outputs
from gate_perception.pyramid import CROP_SIDE, OVERVIEW
from gate_perception.weights_file import read_weights, write_weights
from racing_common.errors import InputError
from racing_common.geometry import Array
from racing_training.networks.network import GateNetwork, Verifier

_OPSET = 13


class TorchNetworks:
    """`gate_perception.runtime.Networks` in eager torch."""

    overview = OVERVIEW

    def __init__(self, network: GateNetwork, verifier: Verifier) -> None:
        self._network, self._verifier = network.cpu().eval(), verifier

    @torch.inference_mode()
    def find(self, overview: Array) -> Array:
        """A row for each cell."""
        rows: Array = self._network.finder(torch.from_numpy(overview[None]))[0].numpy()
        return rows

    @torch.inference_mode()
    def refine(self, crops: Array) -> Sequence[Array]:
        """Each crop's logit, corner offsets and log variances."""
        return [answer.numpy() for answer in self._network.refiner(torch.from_numpy(crops))]

    @torch.inference_mode()
    def verify(self, evidence: Array) -> Array:
        """Each candidate's logit of being a gate."""
        logits: Array = self._verifier(torch.from_numpy(evidence)).numpy()
        return logits


def save_network(network: GateNetwork, verifier: Verifier, path: Path) -> None:
    """Writes weights to fly with."""
    overviews = torch.zeros((1, *OVERVIEW[::-1], 4), dtype=torch.uint8)
    crops = torch.zeros((1, CROP_SIDE, CROP_SIDE, 4), dtype=torch.uint8)
    evidence = torch.zeros(1, outputs.EVIDENCE_COLUMNS)
    graphs = {
        "finder": to_graph(network.finder, "images", overviews, {1: "height", 2: "width"}),
        "refiner": to_graph(network.refiner, "images", crops, {0: "crops"}),
        "verifier": to_graph(verifier, "evidence", evidence, {0: "candidates"}),
    }
    write_weights(path, graphs)


def load_network(path: Path) -> tuple[GateNetwork, Verifier]:
    """The inverse of `save_network`. A file without a verifier gets an untrained one."""
    graphs, network, verifier = read_weights(path, ("finder", "refiner")), GateNetwork(), Verifier()
    modules = {"finder": network.finder, "refiner": network.refiner, "verifier": verifier}
    for name in modules.keys() & graphs.keys():
        from_graph(modules[name], graphs[name], path)
    return network.eval(), verifier


def to_graph(module: nn.Module, name: str, example: Tensor, free_axes: dict[int, str]) -> bytes:
    """A module with one input as ONNX. Layers stay unfused, so that training can go on from it."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        # The newer exporter needs more packages, and neither keeps layers apart nor their names.
        warnings.simplefilter("ignore", DeprecationWarning)
        torch.onnx.export(
            module.cpu().eval(),
            (example,),
            file,  # type: ignore[arg-type]
            input_names=[name],
            dynamic_axes={name: free_axes},
            opset_version=_OPSET,
            do_constant_folding=False,
            dynamo=False,
        )
    return file.getvalue()


def from_graph(module: nn.Module, graph: bytes, path: Path) -> None:
    """Gives ``module`` the parameters of a graph from `to_graph`, which was read from ``path``."""
    try:
        module.load_state_dict(_tensors(graph))
    except Exception as error:  # protobuf's, ONNX's and torch's errors share no narrower base
        raise InputError(f"{path}: these weights are not for this release's networks") from error


def _tensors(serialised: bytes) -> dict[str, Tensor]:
    graph = onnx.load_from_string(serialised).graph
    if any(map(onnx.external_data_helper.uses_external_data, graph.initializer)):
        raise ValueError("a tensor is kept in another file")
    tensors = {it.name: torch.tensor(onnx.numpy_helper.to_array(it)) for it in graph.initializer}
    for node in graph.node:  # equal tensors are stored once
        if node.op_type == "Identity" and node.input[0] in tensors:
            tensors[node.output[0]] = tensors[node.input[0]]
    return tensors
