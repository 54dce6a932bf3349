"""What is taken away from a saved model: predictions in other tools' formats, and ONNX."""
