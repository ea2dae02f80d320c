"""Forms as ONNX graphs: the `onnx` scorer and `fleetform export`."""
