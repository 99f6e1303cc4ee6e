"""Trained models to ONNX. One module reads each library; all trees then go through `forest`."""
