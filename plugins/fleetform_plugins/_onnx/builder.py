"""Writing an ONNX graph as ordinary arithmetic, in double precision."""

from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

_OPSET, _IR_VERSION = 18, 8


class Graph:
    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []
        self._constants: list[onnx.TensorProto] = []

    def input(self, name: str, shape: tuple[int, ...]) -> "Tensor":
        self._inputs.append(helper.make_tensor_value_info(name, onnx.TensorProto.DOUBLE, shape))
        return Tensor(self, name)

    def output(self, name: str, value: "Tensor") -> None:
        """Every output is one number."""
        self._nodes.append(helper.make_node("Identity", [value.double().reshape(1).name], [name], name))
        self._outputs.append(helper.make_tensor_value_info(name, onnx.TensorProto.DOUBLE, (1,)))

    def constant(self, value: Any, dtype: type = np.float64) -> "Tensor":
        self._constants.append(numpy_helper.from_array(np.asarray(value, dtype), f"c{len(self._constants)}"))
        return Tensor(self, self._constants[-1].name)

    def op(self, kind: str, *operands: Any, **attributes: Any) -> "Tensor":
        names = [(each if isinstance(each, Tensor) else self.constant(each)).name for each in operands]
        name = f"n{len(self._nodes)}"  # of the node too: onnxruntime 1.19 can't optimise nameless ones
        self._nodes.append(helper.make_node(kind, names, [name], name, **attributes))
        return Tensor(self, name)

    def model(self, about: dict[str, str]) -> bytes:
        graph = helper.make_graph(self._nodes, "fleetform", self._inputs, self._outputs, self._constants)
        model = helper.make_model(
            graph, opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION, producer_name="fleetform"
        )
        helper.set_model_props(model, about)
        return bytes(model.SerializeToString())


class Tensor:
    """A value in a graph. A constant goes on the right of an operator."""

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph, self.name = graph, name

    def __add__(self, other: Any) -> "Tensor":
        return self.graph.op("Add", self, other)

    def __sub__(self, other: Any) -> "Tensor":
        return self.graph.op("Sub", self, other)

    def __mul__(self, other: Any) -> "Tensor":
        return self.graph.op("Mul", self, other)

    def __truediv__(self, other: Any) -> "Tensor":
        return self.graph.op("Div", self, other)

    def __matmul__(self, other: Any) -> "Tensor":
        return self.graph.op("MatMul", self, other)

    def apply(self, kind: str, *others: Any, **attributes: Any) -> "Tensor":
        return self.graph.op(kind, self, *others, **attributes)

    def squared(self) -> "Tensor":
        return self * self

    def clip(self, lowest: float, highest: float) -> "Tensor":
        return self.apply("Max", lowest).apply("Min", highest)

    def double(self) -> "Tensor":
        return self.apply("Cast", to=onnx.TensorProto.DOUBLE)

    def as_index(self) -> "Tensor":
        return (self + 0.5).apply("Cast", to=onnx.TensorProto.INT64)

    def reshape(self, *shape: int) -> "Tensor":
        return self.apply("Reshape", self.graph.constant(shape, np.int64))

    def take(self, index: int, axis: int) -> "Tensor":
        """The axis stays, with one entry."""
        return self.apply("Gather", self.graph.constant([index], np.int64), axis=axis)

    def sum(self, *axes: int) -> "Tensor":
        """Over these axes, or all."""
        return self.apply("ReduceSum", *([self.graph.constant(axes, np.int64)] if axes else []), keepdims=0)

    def soft_minimum(self) -> "Tensor":
        """−log Σ exp(−x)."""
        least = self.apply("ReduceMin", keepdims=0)
        return least - (least - self).apply("Exp").sum().apply("Log")
